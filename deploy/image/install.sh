#!/bin/sh
# The image's install steps. From the repository's root: install.sh FOLDER
set -eu
target=$1

python3 -m venv "$target"
# As a variable, the lock also holds for the build backend.
PIP_CONSTRAINT="$PWD/requirements.lock" "$target/bin/pip" install --quiet --no-cache-dir ".[avro,msk,postgres]"
"$target/bin/pip" uninstall --quiet --yes pip setuptools

packages=$("$target/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
cp deploy/image/shipped_kernels.py "$packages"
rm -rf "$packages/numba/tests" "$packages/numba/cuda/tests" "$packages"/numpy/*/tests "$packages/pywt/tests"

# -P: compile the installed copy, not the source in this folder.
"$target/bin/python" -P -c 'import stream_app.pipeline.model_config as r; r.compile_kernels(r.MODELS)'
chmod -R a+rX "$target"

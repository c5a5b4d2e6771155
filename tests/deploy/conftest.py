import os
import shutil

import pytest


def _tool(name, package):
    @pytest.fixture(name=name.replace("-", "_"), scope="session")
    def path():
        if found := shutil.which(name):
            return found
        reason = f"{name} is not installed; it is in the package {package}"
        return (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)

    return path


promtool = _tool("promtool", "`prometheus` of Debian")
prometheus = _tool("prometheus", "`prometheus` of Debian")
helm = _tool("helm", "`kubernetes-helm` of conda-forge")
kustomize = _tool("kustomize", "`kustomize` of conda-forge")
docker_compose = _tool("docker-compose", "`docker-compose` of conda-forge")

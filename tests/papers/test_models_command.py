import os
import re
import tomllib
from pathlib import Path

import msgspec
import pytest
from click.testing import CliRunner

from benchmarks import protocols
from forecasters.registry import MODELS
from forecasters.spec import Spec
from stream_app.cli.models import command, settings_of
from stream_app.errors import UserError

DOCS = Path(__file__).parents[2] / "docs"


def models(*words):
    return CliRunner().invoke(command, words, catch_exceptions=False).output


def table():
    rows = ["| model | forecast | source | settings and their defaults |", "|---|---|---|---|"]
    for model in MODELS.values():
        paper = re.fullmatch(r"(.+? \d{4}), .+, (.+)", model.source)
        source = f"{paper[1]}, {paper[2]}" if paper else model.source
        settings = ", ".join(f"`{each.name}={each.default}`" for each in settings_of(model))
        rows.append(f"| `{model.name}` | {model.summary} | {source} | {settings} |")
    return "\n".join(rows)


def test_the_table_in_the_docs_is_the_registry():
    page = DOCS / "models.md"
    text, marked = page.read_text("utf-8"), r"(?s)(?<=<!-- models:begin -->).*(?=<!-- models:end)"
    expected, found = re.subn(marked, lambda _: f"\n{table()}\n", text)
    assert found == 1
    if os.environ.get("UPDATE_DOCS"):
        page.write_text(text := expected, "utf-8")
    assert text == expected, "Run this test with UPDATE_DOCS=1 to write the table."


def test_the_list_names_every_model_and_marks_the_default():
    headings = [line for line in models().splitlines() if line.partition(" ")[0] in MODELS]
    assert headings == ["profile-kalman (the default)", *list(MODELS)[1:]]


def test_the_explanation_is_toml_that_changes_no_default():
    options = tomllib.loads(models(*MODELS, "hkf2"))["models"]
    assert list(options) == list(MODELS)
    for name, model in MODELS.items():
        assert list(options[name]) == list(model.settings.__struct_fields__)
        assert msgspec.convert(options[name], model.settings) == model.settings()


def test_every_setting_is_explained():
    bare = [(m.name, s.name) for m in MODELS.values() for s in settings_of(m) if not s.meaning]
    assert bare == []


def test_a_misspelt_model_is_refused_with_the_nearest_name():
    with pytest.raises(UserError, match=r"Unknown model 'hkf'.*hkf2"):
        models("hkf")


def test_the_docs_give_the_settings_that_the_claims_were_tested_with():
    (block,) = re.findall(r"(?s)```toml\n(.*?)```", (DOCS / "papers.md").read_text("utf-8"))
    options = tomllib.loads(block)["models"]
    tested = {
        name: given for name, given in (protocols.OJEDA | protocols.ONE_STEP).items() if given
    }
    assert options == tested
    assert len(Spec.of(600, 6, shadows=options, options=options).options) == len(tested)

import re

import pytest

from snm_pipelines import cli
from tests.support import write


def test_help_lists_every_command_once_under_a_purpose(snm_command):
    sections = snm_command("--help").out.partition("\nBuild a model:\n")[2]
    assert sorted(re.findall(r"(?m)^  (\S+)", sections)) == sorted(cli.snm.commands)
    assert sections.startswith("  train ")
    assert "Commands:" not in sections


@pytest.mark.parametrize("name", sorted(cli.snm.commands))
def test_long_help_is_grouped_and_starts_with_an_example(snm_command, name):
    text = snm_command(name, "--help").out
    assert not re.search(r"(?m)^  \[?[A-Z]+\]?(\.\.\.)?$", text), "an argument among the options"
    if text.count("\n") > 20:
        assert f"snm {name} " in "".join(text.splitlines()[1:8])
    if len(re.findall(r"(?m)^  -", text)) > 20:
        assert len(re.findall(r"(?m)^\S.*:$", text)) >= 3


@pytest.mark.parametrize(
    ("command", "flags"),
    [
        ("decode", "--beam --beam-size"),
        ("rescore", "--beam --beam-width"),
        ("decode", "--nbest --paths"),
        ("rescore", "--nbest --paths"),
        ("rescore", "--words --symbols"),
        ("add-words", "--words --new-words"),
    ],
)
def test_aliases_name_one_option(command, flags):
    assert any(set(flags.split()) <= set(p.opts) for p in cli.snm.commands[command].params)


def test_eval_and_compare_take_their_text_in_the_same_way(snm_command, train, tmp_path):
    model, text = train("a b\nb a\n"), write(tmp_path / "t", "a b\n")
    evaluated = snm_command("eval", model, text, "--json")
    assert evaluated.status == 0
    assert snm_command("eval", model, "--text", text, "--json").out == evaluated.out
    compared = snm_command("compare", model, "--text", text)
    assert compared.status == 0 and str(model) in compared.out

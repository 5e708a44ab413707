"""One declaration gives the keyword, its help, the flag and the record."""

import inspect
import pickle
import typing
from typing import Annotated, Unpack

import cyclopts
import numpy as np
import pytest

import unfringe
from unfringe._cli.flags import with_flags
from unfringe._errors import marked
from unfringe._options import checks
from unfringe._options.declarations import RetrievalOptions
from unfringe._options.option import Option, Settings
from unfringe._options.signatures import spelt_out
from unfringe._report.flags import in_flags

CALLABLES = [name for name in dir(unfringe) if name[0].islower()] + ["Retriever", "Geometry"]


class WithGain(RetrievalOptions, total=False):
    gain: Annotated[float, Option(1.0, "Counts per photon: `gain=2`.", checks.number(0))]


def test_a_new_option_takes_one_declaration(capsys):
    @spelt_out
    def function(**options: Unpack[WithGain]):
        """Args:
        {options}"""
        return Settings(WithGain, options)

    app = cyclopts.App()
    app.default(with_flags(WithGain)(lambda **options: function(**options)))
    assert inspect.signature(function).parameters["gain"].default == 1.0
    assert "gain: Counts per photon" in function.__doc__
    command, bound, _ = app.parse_args(["--gain", "3"])
    settings = command(**bound.kwargs)
    assert settings["gain"] == 3 and settings.recorded() == settings.compared() == {"gain": 3}
    app.help_print([])
    assert "--gain 2." in capsys.readouterr().out
    with pytest.raises(unfringe.InputError, match="gain is -1"):
        function(gain=-1)


@pytest.mark.parametrize("name", CALLABLES)
def test_every_parameter_is_named_typed_and_explained(name):
    item = getattr(unfringe, name)
    function = item.__init__ if inspect.isclass(item) else item
    hints = typing.get_type_hints(function)
    for parameter in inspect.signature(item).parameters.values():
        assert parameter.kind is not parameter.VAR_KEYWORD
        assert hints[parameter.name] is not typing.Any
        assert f"    {parameter.name}: " in function.__doc__
    assert ("beta_delta" in hints) == ("material" in hints) or name in (
        "beta_delta",
        "reconstruct",  # which is told the number that its views were retrieved with
    )


@pytest.mark.parametrize(
    ("name", "wrong", "right"),
    [
        ("retrieve", "phase_mx", "phase_max"),
        ("Retriever", "betadelta", "beta_delta"),
        ("focus", "materal", "material"),
        ("simulate", "absorbtion", "absorption"),
        ("scan", "over_write", "overwrite"),
        ("prepare", "flats", "flat"),
        ("tomo", "ring", "rings"),
        ("reconstruct", "axes", "axis"),
        ("Geometry", "pixel", "pixel_size"),
    ],
)
def test_a_misspelt_keyword_names_the_nearest(name, wrong, right):
    with pytest.raises(unfringe.InputError, match=rf"'{wrong}'. Did you mean {right}\?") as caught:
        getattr(unfringe, name)(**{wrong: 1})
    assert isinstance(caught.value, TypeError)


def test_an_error_names_keywords_and_the_command_flags(refused):
    np.save("h.npy", np.ones((8, 8)))
    with pytest.raises(unfringe.InputError) as caught:
        unfringe.retrieve(np.ones((8, 8)), 0.1, "ap", tv=1)
    assert str(caught.value) == "tv needs method='nltikh'."
    line = refused("retrieve h.npy --fresnel 0.1 --method ap --tv 1 -o p.tif")
    assert line == "error: --tv needs --method nltikh."
    assert in_flags(marked(pickle.loads(pickle.dumps(caught.value)))) == line[7:]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Add `overwrite=True`, or `decay=False`.", "Add --overwrite, or --no-decay."),
        ("(`alpha=(1e-3, 0.1)`) `beta_delta=None`", "(--alpha 1e-3,0.1) --beta-delta free"),
        ("run `unfringe.scan` on a`tv`b.tif", "run `unfringe scan` on a`tv`b.tif"),
    ],
)
def test_marks_become_flags(text, expected):
    assert in_flags(text) == expected

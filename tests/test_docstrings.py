"""Every public function and class has an example, and it runs."""

import doctest
import inspect

import pytest

import segshift
from segshift import estimators

PUBLIC = {name: getattr(home, name) for home in (segshift, estimators) for name in home.__all__}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    text = inspect.getdoc(PUBLIC[name])
    if "segshift.train(" in text:
        pytest.importorskip("torch", reason="needs the extra train")
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(test)
    assert (failed, attempted > 0) == (0, True)


@pytest.mark.parametrize("name", [name for name, one in PUBLIC.items() if inspect.isfunction(one)])
def test_a_function_says_what_it_returns(name):
    function = PUBLIC[name]
    gives_nothing = inspect.signature(function).return_annotation is None
    assert gives_nothing or "Returns:" in function.__doc__ or "Yields:" in function.__doc__

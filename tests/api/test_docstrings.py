"""The examples in the docstrings of the public classes and functions."""

import doctest

import pytest
import support  # noqa: F401 (it starts PETSc without pytest's arguments)

import dualtpd_snes

LIBRARIES = {"from_dolfinx": "dolfinx", "from_ufl": "dolfinx", "from_skfem": "skfem"}
NAMES = sorted(set(dualtpd_snes.__all__) - {"__version__"})


@pytest.mark.parametrize("name", NAMES)
def test_the_example_prints_what_it_shows(name):
    if name in LIBRARIES:
        pytest.importorskip(LIBRARIES[name])
    public = getattr(dualtpd_snes, name)
    # An example sees only the name that it documents, as a user who has imported that name does.
    runner = doctest.DocTestRunner(verbose=False)
    examples = doctest.DocTestFinder().find(public, name, globs={name: public})
    assert examples[0].name == name and examples[0].examples
    assert not sum(runner.run(example).failed for example in examples)

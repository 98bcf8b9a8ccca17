import pytest

from tailcast.models.registry import KINDS, bank_class
from tailcast.plugin import check_kind


@pytest.mark.parametrize("kind", [pytest.param(kind, marks=pytest.mark.xdist_group(kind)) for kind in KINDS])
def test_our_own_kinds_pass_the_checks_that_plug_ins_are_given(kind):
    assert check_kind(kind, bank_class(kind).check_options[0]) is None

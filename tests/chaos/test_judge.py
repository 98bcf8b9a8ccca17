import pytest

from tests.chaos.judge import judge

A, B, C = (b'{"series":"A","model":"ewma","step":%d,"sd":0.5}' % step for step in (1, 2, 3))


@pytest.mark.parametrize(
    ("found", "lost_doubled_wrong"),
    [
        ([A, B, C], (0, 0, 0)),
        ([A, C], (1, 0, 0)),
        ([A, B, B, C], (0, 1, 0)),
        ([A, B.replace(b"0.5", b"0.50"), C], (0, 0, 1)),
        ([A, C, B], (0, 0, 1)),
        ([A, B, C, C.replace(b"3", b"4")], (0, 0, 1)),
    ],
)
def test_each_kind_of_harm_is_counted(found, lost_doubled_wrong):
    assert judge(found, [A, B, C]) == (3, *lost_doubled_wrong)

import pytest

from cellpop._formatting import percent


@pytest.mark.parametrize(
    ("share", "text"),
    [(0.99, "99%"), (797 / 800, "99.6%"), (0.9999, "99.99%"), (1 - 1e-12, "100%"), (1.004, "100%")],
)
def test_a_share_with_survivors_does_not_read_as_certain(share, text):
    assert percent(share) == text


def test_an_error_against_almost_nothing_gets_no_digits():
    assert (percent(999), percent(7e16)) == ("99,900%", ">100,000%")

from tailcast.plugin import check_kind


def test_passes_the_shared_checks():
    check_kind("laplace")

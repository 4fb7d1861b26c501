from resilspec.compiler.budget import attempt


def test_a_search_gives_its_result_or_none():
    def stubborn():
        while True:
            try:
                sum(range(1000))
            except Exception:
                continue

    assert attempt(lambda: 42) == 42
    assert attempt(lambda: 1 / 0) is None
    assert attempt(stubborn, seconds=0.05) is None

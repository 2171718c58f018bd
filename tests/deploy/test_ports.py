from orbitmix.deploy import ports


def test_when_ports_run_out_the_newest_testbeds_keep_theirs(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(ports, "is_free", lambda host, port, kind: True)
    pool = range(ports.FIRST, ports.FIRST + 2300)  # A tenth of the range, for as many.
    firsts = []
    for number in range(60):
        (folder := tmp_path / str(number)).mkdir()
        first = ports.reserve(folder, 70, pool)
        assert all(abs(first - other) >= 70 for other in firsts[-4:])
        firsts.append(first)

"""The replay beside real nginx servers, in a small run of benchmarks/nginx_replay.py."""

import pytest

from benchmarks.loopback import NGINX
from benchmarks.nginx_replay import compare


@pytest.mark.slow
@pytest.mark.skipif(NGINX is None, reason="nginx is not installed")
def test_the_replay_reproduces_and_predicts_nginx(tmp_path):
    for row in compare(tmp_path, seconds=25):
        assert 0.2 < row.hit_ratio[0] < 0.8, row
        assert row.hit_ratio[1] == pytest.approx(row.hit_ratio[0], abs=0.03), row
        assert row.byte_hit_ratio[1] == pytest.approx(row.byte_hit_ratio[0], abs=0.03), row
        assert row.origin_mb[1] == pytest.approx(row.origin_mb[0], rel=0.07), row

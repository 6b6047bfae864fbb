import re
from dataclasses import replace

import pytest
from link.streams import HGA, describe, live, make_frames

from hgafw.errors import InputError
from hgafw.link import Encoder, bytes_per_second, check_budget


def sent_per_second(description):
    frames = make_frames(description, 4 * description.rate_hz)
    return sum(map(len, live(Encoder(description), frames))) / 4


@pytest.mark.parametrize("name", ["G{}", "EEG LTP Grid {:03}"])
def test_64_channels_of_8_bits_at_100_hz_fit_115200_baud(name):
    description = describe(channels=tuple(map(name.format, range(64))), bits=8)
    check_budget(description, 115200)
    assert sent_per_second(description) * 10 <= 0.95 * 115200


@pytest.mark.parametrize("count", [1, 64, 1024])
@pytest.mark.parametrize("bits", [8, 16])
@pytest.mark.parametrize("rate_hz", [20, 100])
def test_the_budget_is_a_close_upper_bound(count, bits, rate_hz):
    description = describe(count, bits=bits, rate_hz=rate_hz)
    assert 0.92 < sent_per_second(description) / bytes_per_second(description) <= 1


@pytest.mark.parametrize(
    ("description", "options"),
    [
        (describe(64), ["bits=8\n", "rate_hz=", "at most", "baud=230400"]),
        (describe(128), ["bits=8 --set output.rate_hz=", "baud=460800"]),
        (describe(256, bands=(HGA,) * 3), ["at most", "baud=2000000"]),
    ],
)
def test_a_refusal_lists_options_that_really_fit(description, options):
    with pytest.raises(InputError) as refusal:
        check_budget(description, 115200)
    message = str(refusal.value)
    assert all(option in message for option in options)
    *lines, last = message.splitlines()[1:]
    assert "tcp://" in last
    for line in lines:
        changes = {key: int(value) for key, value in re.findall(r"output\.(\w+)=(\d+)", line)}
        if count := re.search(r"at most (\d+)", line):
            changes["channels"] = description.channels[: int(count[1])]
        baud = int(found[1]) if (found := re.search(r"baud=(\d+)", line)) else 115200
        check_budget(replace(description, **changes), baud)

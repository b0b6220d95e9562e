"""The home whose twelve days several test files share."""

import orjson

from simulators.homes import Home

HOME = Home(seed=11, true_share=0.92, sun_c_rate=0.2)
DAY = 86_400 // HOME.step_s


def as_stored(pack):
    return orjson.loads(orjson.dumps(pack.snapshot(), option=orjson.OPT_SERIALIZE_NUMPY))

"""Once one pack has answered, finds the others of its stack and reads them all."""

from drivers.probe.makes import Call
from drivers.probe.survey import Stack, Survey
from drivers.probe.wire import Wire

_TRIES = 2
_WHOLE_STACK = {"pylontech": (Call(2, 1), Call(1, 1)), "pace": (Call(1, 1),)}


async def _answers(wire: Wire, survey: Survey, call: Call, reply_s: float) -> bool:
    """A second try only if something came, which may have been a damaged reply."""
    for _ in range(_TRIES):
        heard_before = wire.evidence.byte_count
        request = survey.codec.plan(*call).measure[0]
        if await wire.ask(survey, request, reply_s) or wire.evidence.byte_count <= heard_before + len(
            request
        ):
            break
    return call.address in survey.answering


async def _read(wire: Wire, survey: Survey, call: Call, reply_s: float, with_status: bool) -> None:
    """The plan may change with each reply, as when a board refuses a long read."""
    asked: set[bytes] = set()
    while True:
        measure, status = survey.codec.plan(*call)
        request = next((r for r in measure + (status if with_status else ()) if r not in asked), None)
        if request is None:
            return
        asked.add(request)
        for _ in range(_TRIES):
            if await wire.ask(survey, request, reply_s):
                break


def _afresh(wire: Wire, survey: Survey) -> Survey:
    wire.surveys = [Survey(survey.make, survey.source)]
    return wire.surveys[0]


async def take_census(wire: Wire, first: Survey, hit: Call, reply_s: float, reading_count: int) -> Stack:
    """`hit` is the call that was answered."""
    make, calls = first.make, []
    for address in make.addresses:
        survey = _afresh(wire, first)
        if await _answers(wire, survey, Call(address), reply_s):
            calls.append(Call(address))
        if make.driver == "pylontech-console" and survey.answering:  # one reply lists them all
            calls = [Call(number) for number in sorted(survey.answering)]
            break
    settings = {}
    for whole in _WHOLE_STACK.get(make.driver, ()) if len(calls) <= 1 else ():
        survey = _afresh(wire, first)
        await _answers(wire, survey, whole, reply_s)
        if len(survey.answering) > len(calls):
            calls, settings = [whole], {"whole_stack": True}
            break
    # One codec for all now, so that a board which answers at two addresses counts once.
    survey = _afresh(wire, first)
    for turn in range(reading_count):
        for call in calls or [hit]:
            await _read(wire, survey, call, reply_s, with_status=turn == 0)
    return survey.stack(**settings)

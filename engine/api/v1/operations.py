"""Running the installation: its checks, and pausing all sending."""

from litestar import get, post
from litestar.datastructures import State
from litestar.params import FromPath, FromQuery, JSONBody
from msgspec import Struct

from engine.api.guard import only
from engine.api.parameters import TheCore, TheRole
from engine.operations import checkups, hold
from engine.operations.checkups import Checkup, Checkups
from engine.staff.access import Role


class Pausing(Struct, frozen=True, forbid_unknown_fields=True):
    reason: str = hold.USUAL_REASON


class Resumed(Struct, frozen=True):
    was_paused: bool
    paused_pushes: list[int]  # after a restore or a failover: they may have been sent before it


@get("/checks", opt=only(Role.OPERATOR, Role.FINANCE))
async def get_checks(core: TheCore) -> Checkups:
    """The latest results of the doctor, of `verify` and of each gateway's check."""
    return await checkups.latest(core)


@post("/checks/{which:str}", status_code=202, opt=only(Role.OPERATOR, Role.FINANCE))
async def start_check(core: TheCore, state: State, which: FromPath[Checkup]) -> Checkups:
    """It runs in the background. Ask for /checks until its progress is no longer `running`."""
    await state.node.examiner.start(which)
    return await checkups.latest(core)


@post("/sending/pause", status_code=200, opt=only(Role.OPERATOR))
async def pause_sending(core: TheCore, data: JSONBody[Pausing | None] = None) -> hold.Hold:
    """On every node. STOPs still work. A reply in a callback's answer still goes, and charges."""
    return await hold.pause(core, (data or Pausing()).reason)


@post("/sending/resume", status_code=200, opt=only(Role.OPERATOR))
async def resume_sending(
    core: TheCore, acting: TheRole, stops_entered: FromQuery[bool] = False
) -> Resumed:
    """After a restore, `stops_entered` is an admin's word that the STOPs since are entered."""
    paused = await hold.resume(core, stops_entered=stops_entered, role=acting)
    return Resumed(paused is not None, paused or [])


ROUTES = [get_checks, start_check, pause_sending, resume_sending]
EXAMPLES = {"pause_sending": {"reason": "A wrong price"}}

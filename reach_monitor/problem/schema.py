"""The shape of a problem file. What the values mean is checked in `loader`."""

from __future__ import annotations

import typing
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from reach_monitor.problem.document import Place, Source
from reach_monitor.problem.errors import ProblemError, quote, suggest

FORMAT = "1"

_EmptyList = BeforeValidator(lambda value: [] if value is None else value)
_EmptyMapping = BeforeValidator(lambda value: {} if value is None else value)
Texts = Annotated[dict[str, str], _EmptyMapping]
Ranges = Annotated[dict[str, Any], _EmptyMapping]


class Section(BaseModel):
    """An optional scalar defaults to "", so that a key left blank is an error, not a default."""

    model_config = ConfigDict(extra="forbid", frozen=True, protected_namespaces=())

    def has(self, key: str) -> bool:
        return key in self.model_fields_set


class BeamsSection(Section):
    from_: str = Field(alias="from")
    to: str
    count: str
    max: str = ""
    reduce: str = ""
    invalid: str = "0"


class PolicySection(Section):
    network: str = ""
    activation: str = ""
    output: str = ""
    period: str = ""
    beams: Annotated[dict[str, BeamsSection], _EmptyMapping] = {}
    observation: list[str] = []
    action: dict[str, str] = {}


class DriftSection(Section):
    distance: str = "0.05"
    angle: str = "0.05"
    veer: str = "0.02"


class UncertaintySection(Section):
    sigmas: str = "3"
    confidence: str = ""
    floor: Texts = {}
    error: str = "any"
    placeholder_variance: Texts = {}
    twist_window: str = "0"
    drift: Annotated[DriftSection, _EmptyMapping] = DriftSection()


class RestSection(Section):
    states: list[str] = []
    speed: str = ""
    within: str = "10"
    hold: str = "5"


class ObstacleSection(Section):
    center: Any = None
    radius: str = ""
    polygon: Any = None
    keep: str = "out"
    frame: str = ""


class MapSection(Section):
    file: str = ""
    frame: str = ""
    unknown: str = "unsafe"
    occupied_from: str = "50"


class ScanSection(Section):
    frame: str = ""
    mount: list[str] = ["0", "0", "0"]
    obstacle_speed: str = "0"
    unknown: str = "unsafe"
    assume_clear: str = "0.1"
    memory: str = "30"
    range_error: Any = ["0.015", "0.05"]
    inf_is_valid: str = "true"
    bridge: str = "0"
    mask: Annotated[list[Any], _EmptyList] = []
    order: str = "any"
    stamp: str = "any"
    sweep: str = ""
    stamp_delay: str = "0"


class SourceSection(ScanSection):
    type: str
    topic: str = ""
    timeout: str = ""
    min_height: str = "0.05"
    max_height: str = "0.5"
    min_range: str = "0"
    sensor_frame: str = ""
    occupied_from: str = "100"


class FrameSection(Section):
    position_error: str
    yaw_error: str


class RobotSection(Section):
    frame: str = "odom"
    base_frame: str = ""
    frames: Annotated[dict[str, Annotated[FrameSection, _EmptyMapping]], _EmptyMapping] = {}
    estimate: dict[str, str] = {}
    uncertainty: Annotated[UncertaintySection, _EmptyMapping] = UncertaintySection()
    command: dict[str, str]
    inputs: Texts = {}
    fallback: dict[str, Any]
    limits: Ranges = {}
    intervention: str = "stop"
    cycle: str = ""
    latency: str = "0"
    base_timeout: str = "0.2"
    rest: Annotated[RestSection, _EmptyMapping] = RestSection()
    escape: str = "0.1"
    model_check: str = "stop"
    footprint: Any = None
    obstacles: Annotated[dict[str, ObstacleSection], _EmptyMapping] = {}
    map: Annotated[MapSection, _EmptyMapping] = MapSection()
    scan: Annotated[ScanSection, _EmptyMapping] = ScanSection()
    sources: Annotated[dict[str, SourceSection], _EmptyMapping] = {}


class AdaptiveSection(Section):
    epsilon: str
    depth: str
    network_depth: str = ""


class AnalysisSection(Section):
    bounds: str = "auto"
    corners: list[str] = []
    jacobian: str = "mixed"
    redundant: Annotated[list[str], _EmptyList] = []
    uniform: Any = None
    adaptive: AdaptiveSection | None = None
    euler: str = ""


class ConditionSection(Section):
    holds: str
    during: Any = None


def _as_condition(value: object) -> object:
    return value if isinstance(value, dict) else {"holds": value}


class ProblemFile(Section):
    format: str
    states: list[str]
    controls: list[str]
    constants: Texts = {}
    inputs: Ranges = {}
    disturbances: Ranges = {}
    definitions: Texts = {}
    dynamics: dict[str, str] = {}
    update: dict[str, str] = {}
    policy: PolicySection
    initial: dict[str, Any] = {}
    horizon: str = ""
    safe: Annotated[
        list[Annotated[ConditionSection, BeforeValidator(_as_condition)]], _EmptyList
    ] = []
    goal: Annotated[list[str], _EmptyList] = []
    method: str = "interaction_affine"
    analysis: Annotated[AnalysisSection, _EmptyMapping] = AnalysisSection()
    robot: RobotSection | None = None


_EXPECTED = {
    "string_type": ("a single value", "Write one name, number or expression."),
    "list_type": ("a list", "Write [a, b], or one '- item' per line."),
    "dict_type": ("a mapping", "Write one 'name: value' per line."),
    "model_type": ("a mapping", "Write one 'key: value' per line."),
}


def validate(document: object, source: Source) -> ProblemFile:
    if isinstance(document, dict) and document.get("format", FORMAT) != FORMAT:
        raise source.error(
            ("format",),
            f"format {quote(document['format'])} is not known to this version",
            f"Write 'format: {FORMAT}', or upgrade reach_monitor.",
        )
    try:
        return ProblemFile.model_validate(document)
    except ValidationError as error:
        # A misspelt key is also a missing one; the misspelling is the useful message.
        first = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
        raise _explain(first, source) from None


def _explain(error: Mapping[str, Any], source: Source) -> ProblemError:
    place = tuple(error["loc"])
    if error["type"] == "extra_forbidden":
        return source.error(place, "unknown key", suggest(place[-1], _keys(place[:-1])))
    if error["type"] == "missing":
        return source.error(place[:-1], f"the key {quote(place[-1])} is missing", "Add it.")
    wanted, remedy = _EXPECTED.get(error["type"], ("another value", f"{error['msg']}."))
    found = {dict: "a mapping", list: "a list", type(None): "nothing"}.get(type(error["input"]))
    return source.error(place, f"expected {wanted}, found {found or quote(error['input'])}", remedy)


def _keys(place: Place) -> list[str]:
    section: Any = ProblemFile
    for key in place:
        if typing.get_origin(section) in (dict, list):
            section = typing.get_args(section)[-1]
        else:
            section = section.model_fields[key].annotation
        while typing.get_origin(section) not in (None, dict, list):  # Optional or Annotated
            section = typing.get_args(section)[0]
    return [field.alias or key for key, field in section.model_fields.items()]

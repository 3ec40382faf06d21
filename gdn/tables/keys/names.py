"""The usual names of key columns, simplified. In each list, an earlier name is preferred."""

import re

from gdn.tables.table import simplified

COUNTED_STEP_NAMES = "step timestep tick ticks period round wave frame".split()
STEP_NAMES = [
    *COUNTED_STEP_NAMES,
    *"time t year month week day date".split(),
    *"cycle datetime timestamp studylocaltimestamp frameid framenumber frameno stepnumber".split(),
    *"simtime generation visit occasion term semester quarter hour days weeks syear".split(),
    *"roundnumber subsessionroundnumber".split(),
]
LATE_STEP_NAMES = ["iteration", "trial", "session"]
"""These are the step only where nothing else is, as they more often tell runs apart."""
AGENT_NAMES = (
    "agent agentid uniqueid who id player subject subjectid person personid individual "
    "participant participantid pid node nodeid trackid neighbourhood neighborhood "
    "individuallocalidentifier individualid taglocalidentifier objid uid track particle "
    "animal animalid agentname name turtle pidp idcode respondent respondentid playerid tagid "
    "participantcode"
).split()
RUN_NAMES = "runid run runnumber ensemble simulation sim replication rep economy".split()
PARENT_NAMES = ("parent", "parentid")
MAYBE_RUN_NAMES = (
    "iteration seed trial group session village site city school cohort sampleid randomseed "
    "replicate repetition scenario experiment batch"
).split()
"""A column with one of these names is the run only if ids would otherwise repeat at a step."""
KIND_NAMES = "agenttype objtype agentuidrank breed species household householdid hhid".split()
"""Ids may be unique only among the agents who agree in these."""

_LIKE_AN_ID = re.compile(r"(^|[\W_])(id|ID|Id|uid|key|identifier|tag|name)$|[a-z](ID|Id)$")


def is_named_like_an_id(column: str) -> bool:
    """Whether the name is a usual one for agents, or ends in a word such as "id".

    >>> [is_named_like_an_id(name) for name in ("event-id", "TrackID", "who", "paid")]
    [True, True, True, False]
    """
    return simplified(column) in AGENT_NAMES or _LIKE_AN_ID.search(column) is not None

"""The usual names of key columns, as `simple_name` spells them. Earlier names are preferred."""

import re

from gdn.tables.table import simple_name

STEP_COUNTER_NAMES = "step timestep tick ticks period round wave frame".split()
STEP_NAMES = [
    *STEP_COUNTER_NAMES,
    *"time t year month week day date".split(),
    *"cycle datetime timestamp studylocaltimestamp frameid framenumber frameno stepnumber".split(),
    *"simtime generation visit occasion term semester quarter hour days weeks syear".split(),
    *"roundnumber subsessionroundnumber".split(),
]
ROW_ORDER = "row"
"""As `table.step`, where no column has this name: each agent's rows are its steps, in order."""
FALLBACK_STEP_NAMES = ["iteration", "trial", "session"]
"""These are the step only if no other column is, since they more often identify runs."""
AGENT_NAMES = (
    "agent agentid uniqueid who id player subject subjectid person personid individual "
    "participant participantid pid node nodeid trackid neighbourhood neighborhood "
    "individuallocalidentifier individualid taglocalidentifier objid uid track particle "
    "animal animalid agentname name turtle pidp idcode respondent respondentid playerid tagid "
    "participantcode"
).split()
RUN_NAMES = "runid run runnumber ensemble simulation sim replication rep economy".split()
PARENT_NAMES = ("parent", "parentid")
POSSIBLE_RUN_NAMES = (
    "iteration seed trial group session village site city school cohort sampleid randomseed "
    "replicate repetition scenario experiment batch"
).split()
"""A column with one of these names is the run only if ids would otherwise repeat at a step."""
ALL_RUN_NAMES = (*RUN_NAMES, *POSSIBLE_RUN_NAMES)
ID_SCOPE_NAMES = "agenttype objtype agentuidrank breed species household householdid hhid".split()
"""An id may be unique only among the agents that share a value in one of these columns."""

_LIKE_AN_ID = re.compile(r"(^|[\W_])(id|ID|Id|uid|key|identifier|tag|name)$|[a-z](ID|Id)$")


def is_named_like_an_id(column: str) -> bool:
    """Whether the name is a usual one for agents, or ends in a word such as "id".

    >>> [is_named_like_an_id(name) for name in ("event-id", "TrackID", "who", "paid")]
    [True, True, True, False]
    """
    return simple_name(column) in AGENT_NAMES or _LIKE_AN_ID.search(column) is not None

"""The date formats of SAS and Stata that pyreadstat leaves as numbers. Both count from 1960."""

import re

import numpy as np

from ..._base.validation import FloatArray

_DAYS_TO_1970 = 3653
_SAS_DAYS = re.compile(
    r"(?:DATE|DAY|DOWNAME|JULDAY|JULIAN|MONNAME|MONTH|MONYY|QTRR?|WEEKDAT[EX]|WEEKDAY|WEEK[UVW]"
    r"|WORDDAT[EX]|YEAR|YYMON|YYWEEK[UVW]|(?:DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?"
    r"|NLDATE[A-Z]*|EURDF(?:DD|DE|DN|DWN|MN|MY|WDX|WKX)|(?:B|E|IS)8601DA)[\d.]*"
)
_SAS_SECONDS = re.compile(
    r"(?:DATETIME|DATEAMPM|MDYAMPM|DT(?:DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM[A-Z]*|EURDFDT"
    r"|(?:B|E|IS)8601(?:D[NTXZ]|LX))[\d.]*"
)
_STATA = re.compile(r"%-?(?:t([cCdwmqh])|(d))")
_MONTHS_IN = {"m": 1, "q": 3, "h": 6}


def days_since_1970(kind: str, code: str, values: FloatArray) -> FloatArray | None:
    """Convert a column that has a date's format, or return None. A month gives its first day."""
    if kind != "dta":
        if _SAS_SECONDS.fullmatch(code.upper()):
            return values / 86_400 - _DAYS_TO_1970
        return values - _DAYS_TO_1970 if _SAS_DAYS.fullmatch(code.upper()) else None
    if not (found := _STATA.match(code)):
        return None
    unit = found[1] or found[2]
    if unit in "cCd":
        return values / (1 if unit == "d" else 86_400_000) - _DAYS_TO_1970
    known = np.nan_to_num(values).astype(np.int64)
    # Each of Stata's years has 52 weeks, of which the first starts on 1 January.
    months, days = (
        (12 * (known // 52), 7 * (known % 52)) if unit == "w" else (_MONTHS_IN[unit] * known, 0)
    )
    starts = (np.datetime64("1960-01") + months).astype("datetime64[D]").astype(np.int64)
    return np.where(np.isnan(values), np.nan, starts + days)

"""The words of a note about a seizure that are understood, in lower case and without accents."""

import unicodedata

from eegops.recordings.szcore import TUSZ_CODES


def fold(text: str) -> str:
    """Lower-case a text, and strip its accents and spare spaces."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return " ".join("".join(c for c in letters if not unicodedata.combining(c)).split())


def _words(*lines: str) -> frozenset[str]:
    return frozenset(fold(" ".join(lines)).split())


# These are seizure words for as long as `data.seizure_words` holds "seizure" or "sz".
ABBREVIATIONS = (
    *_words("gtc gtcs gtcsz sgtc sgtcs fbtc fbtcs btcs fias fas fic szr esz ecsz ncse"),
    *("tonic clonic", "status epilepticus", "grand mal", "convulsive status"),
    *("nonconvulsive status", *TUSZ_CODES),
)
# Each may be a seizure, and is one if `data.seizure_words` has it.
DOUBTFUL = _words(
    "convulsion convulsing seizing episode spell attack fit aura absence spasm ictus cps sps",
    "anfall krampfanfall iktal crise crisis crisi convulsione convulsão ataque aanval insult napad",
    "záchvat anfald kohtaus roham criza κρίση приступ припадок судороги напад 发作 發作 convulsões",
    "toeval drgawki napadaj nöbet 発作 발작",
)
# The endings that a word takes in "seizures", "Anfallsbeginn" or "начало приступа".
ENDINGS = _words("s es e en et u y ow i а у ы е ов ом")  # noqa: RUF001
BACKGROUND = _words("bckg background baseline normal none interictal preictal postictal nesz")

STARTS = _words(
    "onset ueo eec start starts started starting begin begins began beginning",
    "beginn beginnt anfang début commence inicio comienzo empieza começo inizio esordio",
    "aanvang początek začátek börjar början begynnelse alku alkaa kezdete început έναρξη αρχή",
    "begint débute comienza inizia начало початок 开始 起始 開始 시작",
    "başlangıcı başlangıç",  # noqa: RUF001
)
ENDS = _words(
    "offset end ends ended ending stop stops stopped finish finished ceases ceased termination",
    "ende endet stopp vorbei fin arrêt fim término termina termine einde eind koniec konec",
    "slut slutt slutar loppu vége sfârșit τέλος λήξη конец окончание кінець 结束 终止 停止 結束",
    "terminates terminated resolved resolves beendet voorbij eindigt gestopt finita sonu bitişi",
    "終了 종료",
)
# Markers only in one place: "sz over" and "fine crisi", but not "sz over T3" or "sz, fine".
AS_LAST_WORD = {"on": "start", "off": "end", "over": "end", "done": "end"}
AS_FIRST_WORD = {"fine": "end", "final": "end"}

CLINICAL = _words("clinical clin klinisch clinique")
ELECTRICAL = _words("eeg ecog seeg")
# With one of these, a marker is a seizure's, though no word says so: "onset", "clinical end".
OF_A_SEIZURE = CLINICAL | _words("onset offset ueo eec electrographic electroclinical subclinical")
TYPES = _words(
    "focal generalized generalised epileptic tonic clonic atonic myoclonic hypermotor absence",
    "hyperkinetic partial convulsive nonconvulsive fokal fokaler focale épileptique epiléptica",
    "epileptischer 癫痫",
)
# Sides, regions, the rest of a type's name, and the words that join them.
DETAILS = (
    *(OF_A_SEIZURE | ELECTRICAL | TYPES),
    *_words("left right l r lt rt bilateral diffuse links rechts gauche droite"),
    *_words("temporal frontal parietal occipital central frontotemporal hemisphere lobe mesial"),
    *_words("electrical nonclinical motor nonmotor aware impaired awareness simple complex"),
    *_words("secondarily definite unequivocal earliest first second third another"),
    *_words("a the of to time event type de du la da do di del van des"),
)

"""The words that technicians use in notes about seizures, in lower case and without accents."""

import unicodedata


def fold(text: str) -> str:
    """Lower-case a text and strip its accents."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _words(*lines: str) -> frozenset[str]:
    return frozenset(fold(" ".join(lines)).split())


SEIZURE_WORDS = ("seizure", "sz", "ictal")
# These count for as long as the user's words hold "seizure" or "sz".
ABBREVIATIONS = (
    *("gtc", "gtcs", "gtcsz", "sgtc", "sgtcs", "fbtc", "fbtcs", "btcs", "fias", "fas", "fic"),
    *("seiz", "szr", "esz", "ecsz", "ncse", "tonic clonic", "status epilepticus", "grand mal"),
    *("convulsive status", "nonconvulsive status", "non convulsive status"),
    *("fnsz", "gnsz", "spsz", "cpsz", "absz", "tnsz", "cnsz", "tcsz", "atsz", "mysz"),
)
# "Onset" and "offset" alone are said of seizures. "Start" and "end" are said of anything.
ONSETS = _words("onset ueo eec")
OFFSETS = _words("offset")
STARTS = ONSETS | _words(
    "start starts started starting begin begins began beginning",
    "beginn beginnt anfang début commence inicio comienzo empieza começo inizio esordio",
    "aanvang początek začátek börjar början begynnelse alku alkaa kezdete început έναρξη αρχή",
    "begint débute comienza inizia начало початок 开始 起始 開始",
    "başlangıcı başlangıç",  # noqa: RUF001
)
ENDS = OFFSETS | _words(
    "end ends ended ending stop stops stopped finish finished ceases ceased termination terminates",
    "ende endet stopp vorbei fin arrêt fim término termina termine einde eind koniec konec",
    "slut slutt slutar loppu vége sfârșit τέλος λήξη конец окончание кінець 结束 终止 停止 結束",
    "resolved resolves terminated beendet voorbij eindigt gestopt finita sonu bitişi 終了",
)
# Markers only as the last word: "sz over", but not "sz over the left temple".
LAST_STARTS = _words("on")
LAST_ENDS = _words("off over done")
# Markers only with nothing but a seizure word: "fine crisi", but not "sz, fine tremor".
LONE_ENDS = _words("fine final")

DENIALS = _words(
    "no not non without never neg negative kein keine keinen nicht ohne pas sans aucun aucune",
    "sin ningún ninguna senza nessun nessuna não sem nenhuma geen niet zonder brak bez nie",
    "žádný ingen inget inte ikke ej ei nem fără όχι χωρίς нет не без немає 无 非 未 没有 未见 不是",
)
DENIALS_AFTER = _words(
    "no none negative absent excluded nein keine keiner ausgeschlossen non aucune exclue nee",
    "geen não brak nie nej нет немає",
)
# What may stand between a denial and the word that it denies.
FILLERS = _words(
    "a an the any of for further more evidence sign signs definite obvious clear real true",
    "epileptic clinical electrographic eeg is was de d di der des du la una un une uma een ein",
    "eines es è della da do van epileptischer épileptique 癫痫",
)
NOT_EPILEPTIC = _words("pnes nes nead pnea nesz")
NOT_EPILEPTIC_STEMS = tuple(_words("psychogen psicogen психоген dissociat dissoziat disociat"))
EPILEPTIC_STEMS = tuple(_words("epilep epilet эпилеп епілеп padaczk 癫痫"))
OTHER_STATES_BEFORE = _words(
    "non inter pre post peri before after since anti prä vor nach avant après antes después tras",
    "dopo prima após voor na przed po до после перед меж пост pseudo псевдо functional",
)
OTHER_STATES_AFTER = _words(
    "free medication medications meds drug drugs detection detections detector button precautions",
    "history diary protocol frei vrij fri taste knopf 间期 后 前",
)
HEDGES = _words(
    "possible possibly poss probable probably prob maybe perhaps questionable query suspected",
    "suspect suspicious likely unlikely unclear uncertain doubtful like rule vs detected alarm",
    "reports reported says said states thinks thought feels felt claims had versus",
    "ago yesterday hx history continuum",
    "fraglich fraglicher möglich möglicher verdacht suspicion douteuse posible sospecha dudosa",
    "possibile probabile sospetta dubbia possível provável mogelijk mogelijke możliwy",
    "возможно возможный вероятно подозрение 可疑 疑似 可能",
)
# Words that say how or where a seizure was seen, and leave a marker its meaning.
QUALIFIERS = _words(
    "eeg ecog seeg clinical clin electrographic electrical electroclinical subclinical definite",
    "unequivocal earliest first focal generalized generalised diffuse left right l r lt rt",
    "bilateral temporal frontal parietal occipital central of the at time klinisch clinique",
    "another again second third",
)
# With one of these, "start" and "end" are said of a seizure, and an "event" may be one.
CLINICAL = _words("clinical clin klinisch clinique")
SEEN_AS = CLINICAL | _words("electrographic electroclinical subclinical")
# Alone, each may name a kind of seizure. In "tonic EMG" or "epileptic spike" it does not.
KINDS = _words("epileptic tonic clonic atonic myoclonic hypermotor")
# What else has an onset and an end in an EEG.
OTHER_TOPICS = _words(
    "sleep rem nrem drowsiness drowsy arousal wake awake photic ips ps flash hv hvt",
    "hyperventilation",
    "stim stimulus stimulation stimuli trial task block cue tone sound speech word image picture",
    "fixation response movement rest baseline run recording rec record video segment montage",
    "calibration impedance artifact artefact eyes eye blink emg apnea dc clip file test",
)
# Each may or may not be a seizure. The user's words decide.
SUSPECTS = _words(
    "convulsion convulsions convulsing seizing episode spell attack fit aura absence absences",
    "spasm spasms ictus cps sps anfall anfälle krampfanfall iktal crise crises crisis crisi",
    "convulsione convulsão ataque aanval insult napad záchvat anfald kohtaus roham criza κρίση",
    "приступ припадок судороги напад 发作 發作",
    "convulsões toeval drgawki napadaj nöbet 発作 발작",
)
VAGUE = _words("event episode")
# The endings that a word takes in "seizures", "Anfallsbeginn" or "начало приступа".
ENDINGS = _words("s es e en et u y ow i а у ы е ов ом")  # noqa: RUF001

ALL = (
    *(STARTS | ENDS | DENIALS | DENIALS_AFTER | HEDGES | SUSPECTS),
    *(OTHER_STATES_BEFORE | OTHER_STATES_AFTER | FILLERS),
)

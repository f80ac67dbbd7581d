"""What each `--help` ends with: for a command, what to type, under what it does."""

EXAMPLES: dict[str, dict[str, str]] = {
    "": {
        "Find seizures in scalp EEG, with no training": "eegops detect night.edf --plot",
        "See where this workspace stands, and what to do next": "eegops status",
        "Read about one command": "eegops train --help",
    },
    "demo": {"Train, promote and serve a small model": "eegops demo"},
    "init": {"Make a workspace in the folder lab": "eegops init lab"},
    "doctor": {"After installing, or when a command fails": "eegops doctor"},
    "cache": {
        "See what takes up space": "eegops cache",
        "Delete what is older than a month": "eegops cache --prune --older-than 30",
    },
    "status": {
        "Of what was trained last": "eegops status",
        "Of another data set and task": "eegops status bonn-AB-CD-E",
    },
    "inspect": {
        "Channels, gaps and annotations": "eegops inspect night.edf",
        "A text file of samples": "eegops inspect S001.txt --rate 173.61",
    },
    "data": {
        "The data sets that have a name": "eegops data list",
        "The seizures in a folder of your own": "eegops data labels ../recordings",
    },
    "data list": {"With each one's terms of use": "eegops data list --json"},
    "data fetch": {
        "Download the Bonn recordings": "eegops data fetch bonn",
        "Only two patients of CHB-MIT": (
            "eegops data fetch chbmit --set 'data.patients=[chb01, chb02]'"
        ),
    },
    "data labels": {"Check the labels before training": "eegops data labels ../recordings"},
    "data validate": {"Find unreadable or flat files": "eegops data validate ../recordings"},
    "data windows": {
        "Healthy (A, B) against seizure (E), on Bonn": "eegops data windows bonn --task AB-E"
    },
    "models": {"With each family's hyperparameters": "eegops models --json"},
    "train": {
        "Adapt the scalp detector to your labelled recordings": (
            "eegops train --from pretrained --dataset ../recordings"
        ),
        "Tune a new network on Bonn": "eegops train --model ictalnet --dataset bonn --trials 8",
    },
    "evaluate": {
        "Cross-validate a family by patient": (
            "eegops evaluate --model ictalnet --dataset ../recordings"
        ),
        "Cross-validate the ensemble of two families": (
            "eegops evaluate --model ensemble --set 'families=[p1dcnn, ictalnet]'"
        ),
        "Score a trained model on new recordings": (
            "eegops evaluate --model pretrained --dataset ../new"
        ),
    },
    "ensemble": {"Join the best runs on one data set": "eegops ensemble bonn-AB-CD-E"},
    "compare": {
        "The runs of this workspace": "eegops compare",
        "Those of one data set and task": "eegops compare recordings-seizure",
    },
    "ui": {"When port 5000 is taken": "eegops ui --port 5001"},
    "promote": {
        "The best run on validation": "eegops promote",
        "One run, by the start of its id": "eegops promote 3f2a9c1b",
        "In spite of a failed check": "eegops promote 3f2a9c1b --force --reason 'pilot study'",
    },
    "rollback": {
        "Undo the last promotion": "eegops rollback recordings-seizure --reason 'false alarms'"
    },
    "registry": {
        "Every registered model": "eegops registry",
        "One of them": "eegops registry recordings-seizure",
    },
    "card": {
        "Of the detector that comes with eegops": "eegops card pretrained",
        "Of version 2 of a registered model": "eegops card recordings-seizure/2",
    },
    "predict": {"With the champion of Bonn": "eegops predict S001.txt --model bonn-AB-CD-E"},
    "detect": {
        "Print one recording's events": "eegops detect night.edf --model pretrained",
        "Write events and a picture for each recording": (
            "eegops detect ../new --out events --plot"
        ),
    },
    "export": {"Copy a champion to a folder": "eegops export recordings-seizure my-detector"},
    "score": {"Score detections against a folder's labels": "eegops score ../new events"},
    "serve": {
        "The champion, on port 3000": "eegops serve",
        "The detector that comes with eegops": "eegops serve --model pretrained --port 3001",
    },
    "review": {
        "Accept or reject what the detector finds": "eegops review ../recordings",
        "Label without a detector's suggestions": "eegops review ../recordings --model none",
    },
    "replay": {"At ten times real time": "eegops replay night.edf --speed 10"},
    "package": {"Build the champion's Bento as a file": "eegops package --out detector.bento"},
    "reproduce": {"A short trial of one paper": "eegops reproduce ullah --quick"},
    "audit": {"Before training on a folder": "eegops audit --dataset ../recordings"},
}

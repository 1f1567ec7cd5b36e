"""The rules that apply to haemoglobin until a site sets its own. docs/accuracy.md has how they were chosen."""

from app.alerts.rules import Rule

TARGET = "haemoglobin"
STALE = Rule(name="stale", kind="stale", hours=4)
WITHOUT_A_MODEL = [
    Rule(name="measured-below-8", kind="measured", target=TARGET, below=8, priority="medium"),
    Rule(name="measured-below-7", kind="measured", target=TARGET, below=7, priority="high", worse_by=0.5),
    Rule(name="dropped-2", kind="drop", target=TARGET, amount=2, priority="medium"),
    Rule(name="dropped-3", kind="drop", target=TARGET, amount=3, priority="high"),
    Rule(name="no-response", kind="no_response", target=TARGET, amount=0.3),
    Rule(name="shock", kind="shock", target=TARGET),
]
HAEMOGLOBIN = [
    *WITHOUT_A_MODEL,
    Rule(name="likely-below-8", kind="probability", target=TARGET, below=8, probability=0.15),
    Rule(name="likely-fall", kind="fall_probability", target=TARGET, amount=2, probability=0.25),
]

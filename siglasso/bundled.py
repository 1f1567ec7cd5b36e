"""The model that comes with the package."""

from pathlib import Path

BUNDLED_MODEL = "haemoglobin"


def bundled_file() -> Path:
    """The path of the bundled model's file, which is in the package in a wheel, and in `models_store` in a checkout."""
    package, name = Path(__file__).resolve().parent, f"{BUNDLED_MODEL}.json"
    in_wheel = package / "models" / name
    return in_wheel if in_wheel.exists() else package.parent / "models_store" / name

"""From a request's patients to their trajectories."""

from app.model.cohort import Cohort
from app.model.prediction import Trajectory
from app.prediction.intake import Intake, take_in
from app.prediction.predictors import Predictors, ReadyModel
from app.prediction.schemas import PatientTrajectory, Prediction, PredictionRequest, TargetEstimates


def predict(
    predictors: Predictors, name: str, reference: str, request: PredictionRequest, coverage: float
) -> Prediction:
    version, model = predictors.get(name, reference)
    intakes = [take_in(patient, f"patients[{index}]", model.channels) for index, patient in enumerate(request.patients)]
    cohort = Cohort.from_series([intake.series for intake in intakes])
    trajectories = model.predictor.predict(cohort, [intake.at for intake in intakes], coverage)
    patients = [
        _present(patient.id, intake, trajectory, model)
        for patient, intake, trajectory in zip(request.patients, intakes, trajectories, strict=True)
    ]
    return Prediction(model=name, version=version, coverage=coverage, patients=patients)


def _present(patient_id: str, intake: Intake, trajectory: Trajectory, model: ReadyModel) -> PatientTrajectory:
    targets = {
        name: TargetEstimates(
            unit=model.channels[name].unit,
            estimate=target.estimate.tolist(),
            lower=target.lower.tolist(),
            upper=target.upper.tolist(),
        )
        for name, target in trajectory.targets.items()
    }
    return PatientTrajectory(
        id=patient_id,
        time=intake.clock.as_sent(trajectory.time),
        targets=targets,
        warnings=intake.warnings + trajectory.warnings,
        skipped=intake.skipped,
    )

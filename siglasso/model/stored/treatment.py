"""What a record of treatments adds to the estimate of haemoglobin or haematocrit."""

from typing import Annotated

from pydantic import Field

from siglasso.records import Frozen

Effect = Annotated[float, Field(ge=0, le=10)]
Exponent = Annotated[float, Field(ge=-10, le=10)]


class Widening(Frozen):
    """How a record of treatments changes one side of an interval.

    Its log scale gains:  always + red_cells · effective units + scale · (the log scale itself)
    """

    always: Exponent = 0.0
    red_cells: Exponent = 0.0
    scale: float = Field(0.0, ge=-1, le=0)


class Treatment(Frozen):
    """The fitted effects of treatments on an estimate, in g/dL of haemoglobin. None can have the wrong sign."""

    treated_share: float = Field(ge=0, le=1, description="The share of an expected rise that comes of transfusion.")
    red_cells: Effect = Field(description="The rise per unit of red cells, before it saturates.")
    fluids: Effect = Field(description="The fall per litre, before it fades.")
    blood_loss: Effect = Field(description="The fall per litre.")
    by_weight: bool = Field(description="Whether a unit counts for more in a lighter patient.")
    lower: Widening = Widening()
    upper: Widening = Widening()
    results: int = Field(ge=0, description="How many results it was fitted on.")
    transfused_results: int = Field(ge=0, description="How many of them followed red cells.")

"""Corrections, changes of status and withdrawals, in any order."""

from itertools import count

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.feeds.hospital import at, hl7_message, instant, observation, oru

CLOCKS = ("08:00", "09:00", "09:00")
STEPS = {"P": "preliminary", "F": "final", "C": "corrected", "W": "entered-in-error", "M": "corrected"}
LIVES = ("F", "P", "PF", "FC", "PFC", "FCC", "FW", "PW", "FCW", "FM", "FMW", "FMM")
"""What is said of a result, in turn. M moves it to the other patient."""
values = st.lists(st.sampled_from([6.1, 6.6, 7.5, 9.0, 12.4]), min_size=3, max_size=3)
results = st.lists(st.tuples(st.sampled_from(LIVES), values, st.booleans()), min_size=1, max_size=3)


def said_of(lives, names):
    """The messages, and what must stand for each of the two patients."""
    messages, standing = [], {name: {} for name in names}
    for number, (life, own, is_fhir) in enumerate(lives):
        patient, clock, order, value = names[0], CLOCKS[number], f"{names[0]}-{number}", None
        for step, letter in enumerate(life):
            standing[patient].pop(order, None)
            patient, sent = names[patient == names[0]] if letter == "M" else patient, f"1{step // 2}:{step % 2 * 3}0"
            value = value if letter in "WM" else own[step] + number / 100
            standing[patient] |= {} if letter == "W" else {order: value}
            if is_fhir:
                messages.append(observation(order, patient, clock, value, STEPS[letter], issued=instant(sent)))
            else:
                messages.append(oru(patient, clock, value, letter.replace("M", "C"), order, sent))
    # Only order numbers on both sides keep a final result from replacing a preliminary one of the same time.
    for lone, other in ((1, 2), (2, 1)) if len(lives) == 3 else ():
        if lives[lone][0] == "P" and lives[other][0].startswith("F") and (lives[lone][2] or lives[other][2]):
            del standing[names[0]][f"{names[0]}-{lone}"]
    return messages, [sorted(standing[name].values()) for name in names]


def is_held(alert):
    """Whether a chance keeps an alert open but would not raise it, which depends on what it was before."""
    needed = alert["definition"].get("probability")
    return needed is not None and alert["latest"]["value"] < needed


@pytest.mark.slow
def test_any_order_gives_the_same_readings_and_alerts(hospital):
    numbers = count()

    @settings(max_examples=30, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck))
    @given(results, st.randoms(use_true_random=False))
    def check(lives, random):
        alerts = []
        for is_shuffled in (False, True):
            names = [f"p{next(numbers)}" for _ in range(2)]
            messages, expected = said_of(lives, names)
            for text in random.sample([*messages, messages[0]], len(messages) + 1) if is_shuffled else messages:
                hospital.send(text)
                hospital.client.app.state.live_ward.catch_up()
            assert [hospital.standing(name) for name in names] == expected
            alerts.append(
                [sorted(alert["rule"] for alert in hospital.alerts(name) if not is_held(alert)) for name in names]
            )
            for name in names:
                hospital.client.delete(f"/v1/patients/{name}")
        assert alerts[0] == alerts[1]

    check()


def test_an_amendment_that_matches_nothing_says_so_and_waits_for_its_result(either_way):
    hospital = either_way
    hospital.send(oru("7", "09:00", 6.5))
    for withdrawal in (oru("7", "09:00", 9.9, "W", "other"), observation("o", "7", "10:00", None, "entered-in-error")):
        assert "match no stored result" in hospital.send(withdrawal)
    hospital.send(observation("o", "7", "10:00", 12.0))
    assert (hospital.standing("7"), hospital.measured("7")) == ([6.5], [7, 8])
    assert "match no" not in hospital.send(oru("7", "09:00", 6.6, "C", sent="11:00"))


def test_two_laboratories_may_use_one_order_number(hospital):
    hospital.send(oru("a", "09:00", 6.5, order="1"), oru("b", "09:00", 11, order="1"))
    hospital.send(oru("b", "09:00", 12, "C", "1", sent="10:00"))
    assert (hospital.standing("a"), hospital.standing("b")) == ([6.5], [12])


def test_a_transfusion_counts_once_however_it_is_reported(either_way):
    hospital, bag = either_way, "W000026123456"
    given_at, pid = at("10:00"), "PID|1||7"
    disposition = f"BTX|1|{bag}|E0336^^ISBT|||||1|||TX|F|{given_at}|||{at('09:00')}|{given_at}"
    hospital.send(oru("7", "08:00", 6.8), hl7_message("BTS^O31", "10:00", pid, disposition))
    hospital.send(hl7_message("RAS^O17", "10:05", pid, f"RXA|0|1|{at('09:05')}|{at('10:05')}|E0336^^ISBT|1|U"))
    wasted = hospital.send(
        hl7_message("BTS^O31", "10:10", pid, disposition.replace("TX|F", "WA|F").replace("56|", "57|"))
    )
    assert ("wasted" in wasted, "MSA|AE" in wasted) == (True, False)
    assert len(hospital.standing("7", "red_cells")) == 1
    assert 7.3 < hospital.current("7")["estimate"] < 8.5


def test_a_name_that_another_hospital_or_sample_also_has_changes_nothing(hospital):
    for server, name, value, status in (("north", "a", 6.4, "final"), ("south", "b", 13, "corrected")):
        hospital.send(observation("1", f"https://{server}.example/Patient/{name}", "09:00", value, status))
    hospital.send(oru("c^^^NORTH", "09:00", 6.4, order="1") + oru("d^^^SOUTH", "09:00", 6.4, "C", "1", sent="10:00"))
    hospital.send(oru("e", "11:00", 6.4, order="POC"))
    hospital.send(oru("e", "07:00", 13.1, "D", "POC", sent="11:30"))
    assert [hospital.standing(name) for name in "ace"] == [[6.4]] * 3

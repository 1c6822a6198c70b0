"""The two tracks of states. Ventricles and atria each go through a cycle of their own."""

#: "rise" is the part of a wave before its peak, whatever its sign. "f_wave" stands for atrial
#: fibrillation or flutter, throughout the beat.
TRACK_STATES = (
    *("rest", "qrs_rise", "qrs_fall", "st", "t_rise", "t_fall"),
    *("no_p", "p_rise", "p_fall", "f_wave"),
)
REST, QRS_RISE, QRS_FALL, ST, T_RISE, T_FALL, NO_P, P_RISE, P_FALL, F_WAVE = range(10)
VENTRICULAR, ATRIAL = range(REST, NO_P), range(NO_P, F_WAVE + 1)
#: The ventricular state during each of the nine parts of a beat, ``engine.examples.STATES``.
VENTRICULAR_STATE = (REST, REST, REST, REST, QRS_RISE, QRS_FALL, ST, T_RISE, T_FALL)


def bits(*states: int) -> int:
    """Return the label that allows these states."""
    return sum(1 << state for state in set(states))


ANY_VENTRICULAR, ANY_ATRIAL = bits(*VENTRICULAR), bits(*ATRIAL)
ANY_P, ANY_QRS, ANY_T = bits(P_RISE, P_FALL), bits(QRS_RISE, QRS_FALL), bits(T_RISE, T_FALL)

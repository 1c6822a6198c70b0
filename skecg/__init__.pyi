# The one list of public names. Type checkers read it, and so does __init__.py.
from skecg import datasets as datasets
from skecg import features as features
from skecg import io as io
from skecg import labelling as labelling
from skecg import metrics as metrics
from skecg import plot as plot
from skecg import preprocessing as preprocessing
from skecg import screening as screening
from skecg.api import delineate as delineate
from skecg.api import load_delineator as load_delineator
from skecg.api import measure as measure
from skecg.api import median_beat as median_beat
from skecg.api import plot_ecg as plot_ecg
from skecg.delineation.base import BaseDelineator as BaseDelineator
from skecg.delineation.ekf25 import EKF25Delineator as EKF25Delineator
from skecg.delineation.hybrid import HybridHMMDelineator as HybridHMMDelineator
from skecg.delineation.mcmc import MCMCBeatFitter as MCMCBeatFitter
from skecg.delineation.mpf import MPFDelineator as MPFDelineator
from skecg.delineation.phase_space import PhaseSpaceDetector as PhaseSpaceDetector
from skecg.delineation.wavelet_hmm import WaveletHMMSegmenter as WaveletHMMSegmenter
from skecg.exceptions import SignalWarning as SignalWarning
from skecg.features import AveragePWave as AveragePWave
from skecg.features import HRVFeatures as HRVFeatures
from skecg.features import IntervalFeatures as IntervalFeatures
from skecg.features import MeasurementFeatures as MeasurementFeatures
from skecg.features import PWaveFeatures as PWaveFeatures
from skecg.features import RhythmFeatures as RhythmFeatures
from skecg.features import average_p_wave as average_p_wave
from skecg.fiducials import FiducialTable as FiducialTable
from skecg.fiducials import FiducialTables as FiducialTables
from skecg.io import open_recording as open_recording
from skecg.io import read_recording as read_recording
from skecg.io import read_table as read_table
from skecg.io import write_table as write_table
from skecg.labelling import BeatLabeler as BeatLabeler
from skecg.recording import Recording as Recording
from skecg.screening import FisherSelector as FisherSelector
from skecg.screening import evaluate_screening as evaluate_screening
from skecg.screening import make_af_pipeline as make_af_pipeline
from skecg.screening import sensitivity_scorer as sensitivity_scorer
from skecg.screening import specificity_scorer as specificity_scorer

__version__: str
_HOMES: dict[str, str]

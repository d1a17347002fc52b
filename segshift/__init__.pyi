# The public API. `__init__.py` loads each name from here when it is first used.

from ._errors import InputError as InputError
from ._errors import OptionError as OptionError
from ._runtime._parallel import set_threads as set_threads
from .api._cluster import cluster as cluster
from .api._evaluate import evaluate as evaluate
from .api._measure import measure as measure
from .api._segment import segment as segment
from .api._train import train as train
from .applications._groups import Group as Group
from .applications._keyframes import KeyFrame as KeyFrame
from .applications._lines import Lines as Lines
from .applications._lines import find_lines as find_lines
from .applications._maxima import Maxima as Maxima
from .applications._maxima import find_maxima as find_maxima
from .applications._scenes import group as group
from .applications._scenes import keyframes as keyframes
from .bandwidth._options import BandwidthChoice as BandwidthChoice
from .bandwidth._select import select_bandwidth as select_bandwidth
from .comparison._compare import compare as compare
from .io._frames import Frame as Frame
from .io._images import read_image as read_image
from .io._video import read_frames as read_frames
from .modes._meanshift import density as density
from .modes._meanshift import trajectories as trajectories
from .modes._medoidshift import IncrementalMedoidShift as IncrementalMedoidShift
from .modes._points import Clustering as Clustering
from .networks._model import Model as Model
from .networks._model import load_model as load_model
from .pixels._image import ImageData as ImageData
from .segmentation._cutting import Cutout as Cutout
from .segmentation._cutting import cut as cut
from .segmentation._regions import Hierarchy as Hierarchy
from .segmentation._regions import hierarchy as hierarchy
from .segmentation._result import Segmentation as Segmentation
from .tracking._cell_shift import TargetClusters as TargetClusters
from .tracking._course import track as track
from .tracking._course import track_several as track_several
from .tracking._linker import Linker as Linker
from .tracking._linker import Tracks as Tracks
from .tracking._linker import link as link
from .tracking._mending import LinkedFrame as LinkedFrame
from .tracking._methods import Step as Step
from .tracking._tracker import Tracker as Tracker

__version__: str

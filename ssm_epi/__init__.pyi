from . import datasets as datasets
from .data.reading import read as read
from .data.table import Data as Data
from .errors import DataError as DataError
from .errors import EpiError as EpiError
from .errors import EpiWarning as EpiWarning
from .errors import ModelError as ModelError
from .errors import OptionError as OptionError
from .estimators.dispatch import fit as fit
from .likelihoods.loglik import loglik as loglik
from .likelihoods.pfilter import FilterResult as FilterResult
from .likelihoods.pfilter import pfilter as pfilter
from .likelihoods.value import Loglik as Loglik
from .models.builtin import seir as seir
from .models.builtin import sir as sir
from .models.compartments import Compartments as Compartments
from .models.lags import Gamma as Gamma
from .models.observation import BetaBinomial as BetaBinomial
from .models.observation import Binomial as Binomial
from .models.observation import NegBin as NegBin
from .models.observation import Normal as Normal
from .models.observation import Poisson as Poisson
from .models.parameters import Free as Free
from .models.simulation import simulate as simulate
from .models.spline import Spline as Spline
from .results.fit import Fit as Fit

__version__: str

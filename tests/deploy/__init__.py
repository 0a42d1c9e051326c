from tests.support import ROOT

DEPLOY = ROOT / "deploy"

"""The Hydra configuration, installed as tbd_torch.conf."""

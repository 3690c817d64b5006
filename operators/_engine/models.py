"""The models that a stream's settings select."""

from burstmend.operators._models.band import BandModel, Calibration, LiveBandModel
from burstmend.operators._models.contract import LiveModel, Model, Window
from burstmend.operators._models.learned import learned_live_model, learned_model

from .settings import Settings


class Models:
    """`full` fills gaps whose context has arrived, `live` the others. Their caches outlive a reset."""

    def __init__(self, settings: Settings, rate: float, channels: int) -> None:
        self._settings, self._rate = settings, rate
        band = settings.band(rate, channels)
        self._adaptive = learned_model(
            rate,
            quality=settings.quality,
            purpose=settings.purpose_at(rate),
            threads=int(settings.threads),
            is_complex=settings.layout == "iq",
        )
        self.full: Model = self._adaptive
        self.band: BandModel | None = None
        if band and settings.method == "window":
            self.full = self.band = BandModel(
                ratio=band.ratio,
                pairs=band.pairs,
                noise_rms=settings.noise_rms,
                learned=self._adaptive,
                cache_bytes=settings.cache_bytes,
            )
        elif band:
            from burstmend.operators._models.printed import PrintedModel

            regularized = settings.method == "tikhonov"
            self.full = PrintedModel(
                ratio=band.ratio, pairs=band.pairs, regularized=regularized, noise_rms=settings.noise_rms
            )
        self.set_channels(channels)

    def set_channels(self, channels: int) -> None:
        self._settings.band(self._rate, channels)
        learned = None
        if self._settings.latency_ms is not None:
            learned = learned_live_model(
                self._rate,
                channels,
                purpose=self._settings.purpose_at(self._rate),
                is_complex=self._settings.layout == "iq",
            )
        self._live_adaptive = learned
        self.live: LiveModel | None = LiveBandModel(self.band, learned) if self.band and learned else learned

    @property
    def follows_input(self) -> bool:
        """Whether `follow` wants every block."""
        return isinstance(self.live, LiveBandModel)

    def follow(self, arrived: Window) -> None:
        """Take a live stream's newest frames, before any of them is concealed."""

    def calibration(self) -> tuple[Calibration, ...]:
        """The latest for each pair of channels that has been measured."""
        return ()

    def warm_up(self) -> None:
        for model in (self._adaptive, self._live_adaptive, self.band):
            if model:
                model.warm_up()

    def reset(self) -> None:
        for model in (self.live, self.band):
            if model:
                model.reset()

//! Whether calls that share a floor could hear each other.
//!
//! Such calls take their places for conversion only when someone talks, so each check is a forecast.

use mcptt_proto::CallId;
use mcptt_proto::control::{CallView, CallVoice, ControlError};
use mcptt_voice::Encoding;

use super::CallControl;

impl CallControl {
    /// A call's voice, completed by that of the calls which share its floor.
    pub async fn shared_voice(&self, call: &CallId, view: &CallView) -> CallVoice {
        let mut voice = view.voice.clone();
        for (_, other) in self.merged_with(call, view).await {
            voice.modes.narrow_to(other.voice.modes);
            (voice.usual, voice.any) =
                (voice.usual.or(other.voice.usual), voice.any.or(other.voice.any));
        }
        voice.usual = voice.usual.map(|it| it.narrowed(voice.modes.of(it.codec)).unwrap_or(it));
        voice
    }

    /// Refuses a merge after which two calls with these voices would not hear each other.
    pub(super) fn check_voices(
        &self,
        own: &CallVoice,
        other: &CallVoice,
        is_encrypted: bool,
    ) -> Result<(), ControlError> {
        let unconverted = || {
            let (own, other) = own.any.zip(other.any).filter(|(own, other)| own != other)?;
            let why = self.converters.obstacle(is_encrypted)?;
            Some(format!("the call uses {own}, the other {other}, and {why}"))
        };
        let clash = own.clash_with(other, is_encrypted).or_else(unconverted);
        clash.map_or(Ok(()), |why| Err(ControlError::Conflict(why)))
    }

    /// Refuses a newcomer with this `codec`, if it would not hear the calls that share `call`'s floor.
    pub(super) async fn check_newcomer(
        &self,
        call: &CallId,
        codec: Option<Encoding>,
    ) -> Result<(), ControlError> {
        let Some(codec) = codec else { return Ok(()) };
        let view = self.get(call).await?;
        // Once a call has a codec of its own, it checks newcomers itself.
        let obstacle = self.converters.obstacle(view.settings.protected_media);
        let Some(obstacle) = obstacle.filter(|_| view.voice.any.is_none()) else { return Ok(()) };
        match self.shared_voice(call, &view).await.any {
            Some(used) if used != codec => Err(obstacle.refusal(used)),
            _ => Ok(()),
        }
    }
}

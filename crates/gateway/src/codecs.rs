//! Whether calls that share a floor could hear each other.
//!
//! Such calls take their places for conversion only when someone talks, so each check is a forecast.

use mcptt_proto::CallId;
use mcptt_proto::control::{Negotiated, Command, ControlError, Reply};

use crate::CallControl;

/// Only callers who made no offer have a dialog and no codec, and not for long.
const DIALOGS_SEARCHED: usize = 4;

impl CallControl {
    /// Refuses a merge after which the two calls would not hear each other.
    pub(crate) async fn check_codecs(
        &self,
        call: &CallId,
        into: &CallId,
        is_encrypted: bool,
    ) -> Result<(), ControlError> {
        let own = self.codec_dialog(call).await?.map(|(_, negotiated)| negotiated);
        let other = self.codec_dialog(into).await?.map(|(_, negotiated)| negotiated);
        if let Some((own, other)) = own.as_ref().zip(other.as_ref()) {
            (self.check_merge)(own, other).map_err(ControlError::Conflict)?;
        }
        let Some(why) = self.converters.obstacle(is_encrypted) else { return Ok(()) };
        // A node of an earlier release can only be asked for its dialogs.
        let own = self.any_codec(call).await?.or_else(|| own?.codec);
        let other = self.any_codec(into).await?.or_else(|| other?.codec);
        match own.zip(other) {
            Some((own, other)) if own != other => Err(ControlError::Conflict(format!(
                "the call uses {own}, the other {other}, and {why}"
            ))),
            _ => Ok(()),
        }
    }

    /// Refuses a newcomer who would not hear the calls that share `call`'s floor.
    pub async fn check_newcomer(&self, call: &CallId, negotiated: &Negotiated) -> Result<(), ControlError> {
        let Some(codec) = &negotiated.codec else { return Ok(()) };
        // Once a call has a codec of its own, it checks newcomers itself.
        if self.own_codec(call).await.is_some() {
            return Ok(());
        }
        let is_encrypted = self.describe(call).await?.settings.protected_media;
        let Some(obstacle) = self.converters.obstacle(is_encrypted) else { return Ok(()) };
        match self.merged_codec(call).await? {
            Some(used) if used != *codec => Err(obstacle.refusal(&used)),
            _ => Ok(()),
        }
    }

    /// The codec of some participant of `call`, or else of a call that shares its floor. It need not
    /// have come by SIP.
    pub async fn any_codec(&self, call: &CallId) -> Result<Option<String>, ControlError> {
        match self.own_codec(call).await {
            Some(codec) => Ok(Some(codec)),
            None => self.merged_codec(call).await,
        }
    }

    async fn merged_codec(&self, call: &CallId) -> Result<Option<String>, ControlError> {
        for other in &self.merged_with(call).await? {
            if let Some(codec) = self.own_codec(other).await {
                return Ok(Some(codec));
            }
        }
        Ok(None)
    }

    async fn own_codec(&self, call: &CallId) -> Option<String> {
        match self.send(call, Command::GetCodec).await {
            Ok(Reply::Codec(codec)) => codec,
            _ => None,
        }
    }

    /// The negotiated of a dialog that has settled which codec `call` uses, and the call that it is in:
    /// this one, or else one that shares its floor.
    pub async fn codec_dialog(
        &self,
        call: &CallId,
    ) -> Result<Option<(CallId, Negotiated)>, ControlError> {
        if let Some(found) = self.own_codec_dialog(call).await? {
            return Ok(Some(found));
        }
        for other in &self.merged_with(call).await? {
            // It may just have ended.
            if let Ok(Some(found)) = self.own_codec_dialog(other).await {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }

    async fn own_codec_dialog(
        &self,
        call: &CallId,
    ) -> Result<Option<(CallId, Negotiated)>, ControlError> {
        let Reply::Dialogs(page) =
            self.send(call, Command::ListDialogs(None, DIALOGS_SEARCHED)).await?
        else {
            return Err(ControlError::Crashed);
        };
        Ok(page.into_iter().find(|(_, it)| it.codec.is_some()).map(|(_, it)| (call.clone(), it)))
    }
}

//! Sends mail through the operator's SMTP server.

use std::time::Duration;

use lettre::message::Mailbox;
use lettre::message::header::ContentType;
use lettre::{AsyncSmtpTransport, AsyncTransport, Message, Tokio1Executor};

use crate::config::{ConfigError, Smtp};
use crate::error::Fault;

const DEADLINE: Duration = Duration::from_secs(20);

#[derive(Clone)]
pub(super) struct Mailer {
    transport: AsyncSmtpTransport<Tokio1Executor>,
    from: Mailbox,
}

impl Mailer {
    pub fn new(smtp: &Smtp) -> Result<Option<Self>, ConfigError> {
        let (Some(url), Some(from)) = (&smtp.url, &smtp.from) else { return Ok(None) };
        let transport = AsyncSmtpTransport::<Tokio1Executor>::from_url(url.expose()).map_err(|_| {
            ConfigError::setting("smtp.url", "expected smtps://USER:PASSWORD@HOST or smtp://HOST:587?tls=required")
        })?;
        let from =
            from.parse().map_err(|_| ConfigError::setting("smtp.from", "expected an address, or Name <address>"))?;
        Ok(Some(Self { transport: transport.build(), from }))
    }

    pub async fn send(&self, to: &str, subject: String, body: String) -> Result<(), Fault> {
        let to = Mailbox::new(None, to.parse().map_err(Fault::internal)?);
        let message = Message::builder()
            .from(self.from.clone())
            .to(to)
            .subject(subject)
            .header(ContentType::TEXT_PLAIN)
            .body(body);
        let sent = tokio::time::timeout(DEADLINE, self.transport.send(message.map_err(Fault::internal)?)).await;
        sent.map_err(Fault::internal)?.map(drop).map_err(Fault::internal)
    }
}

//! The account page: profile, password, second factors, devices, and deleting the account.

use actix_web::HttpResponse;
use askama::Template;
use qrcode::QrCode;

use super::components as ui;
use super::page::Page;
use crate::accounts::logins::{self, Login, SignedIn};
use crate::accounts::passkeys::{self, Passkey};
use crate::accounts::passwords::ADVICE as PASSWORD_ADVICE;
use crate::accounts::sso;
use crate::accounts::totp::{self, Enrolment, Offer};
use crate::accounts::users::{self, User};
use crate::broker::removal;
use crate::crypto::{ExposeSecret, Secret};
use crate::db::Tx;
use crate::error::{Error, Fault};
use crate::http::problem::Result;
use crate::http::reply::redirect;
use crate::params::Params;
use crate::services::Services;

#[derive(Template)]
#[template(path = "console/account.html")]
struct Account<'a> {
    page: &'a Page,
    who: &'a SignedIn,
    config: &'a crate::config::Config,
    facts: Facts,
}

struct Facts {
    passkeys: Vec<Passkey>,
    logins: Vec<Login>,
    recovery_codes: i64,
    is_joined: bool,
    is_directory_only: bool,
}

#[derive(Template)]
#[template(path = "authenticator.html")]
pub struct Authenticator<'a> {
    page: &'a Page,
    offer: Offer,
    action: &'static str,
    /// The QR code's dark squares, as an SVG path on a grid of `size`.
    squares: String,
    size: usize,
}

#[derive(Template)]
#[template(path = "recovery_codes.html")]
pub struct RecoveryCodes<'a> {
    pub page: &'a Page,
    pub codes: Vec<Secret>,
    pub then: &'a str,
}

pub async fn show(who: SignedIn, mut page: Page) -> Result<HttpResponse> {
    if page.form.text("action") != "profile" {
        page.form = Params::default().with_all("name", &who.user.name).with_all("picture", &who.user.picture);
    }
    let own = who.user.clone();
    let facts = page.services.read(move |s, tx| {
        let (is_directory_only, user) = (s.accounts.is_directory_only(tx, &own)?, own.id);
        let (passkeys, logins) = (passkeys::of_user(tx, &user)?, logins::of_user(tx, &user)?);
        Ok(Facts {
            passkeys,
            logins,
            recovery_codes: totp::recovery_codes_left(tx, &user)?,
            is_joined: sso::is_linked(tx, &user)?,
            is_directory_only,
        })
    });
    page.render(&Account { facts: facts.await?, page: &page, who: &who, config: &page.services.cx.config })
}

pub async fn change(who: SignedIn, page: Page) -> Result<HttpResponse> {
    let (services, accounts, user, form) = (&page.services, &page.services.accounts, who.clone(), page.form.clone());
    let done = |notice| page.done("/account", notice);
    let outcome = match page.form.text("action") {
        "password" => accounts
            .change_password(user, page.browser.clone(), form.secret("password").unwrap_or_default())
            .await
            .map(|()| Ok(done("secured"))),
        "verify" => accounts.mail_verification(&who.user).await.map(|()| Ok(done("mailed"))),
        "join" => accounts
            .start_sso(&page.browser, Some("/account".to_owned()), Some(&who))
            .await
            .map(|url| Ok(redirect(url))),
        "recovery-codes" => {
            let codes = services.write(move |s, tx| s.accounts.renew_recovery_codes(tx, &user)).await;
            codes.map(|codes| page.render(&RecoveryCodes { page: &page, codes, then: "/account" }))
        }
        "delete" => {
            let deleted =
                services.write(move |s, tx| removal::remove_user(tx, &s.accounts, &user.actor, &user.user.id)).await;
            deleted.map(|()| {
                page.message(
                    "good",
                    "Your account is deleted",
                    "Its connections, and every app's access to them, are gone too.",
                )
                .show()
            })
        }
        _ => services.write(move |s, tx| apply(s, tx, &user, &form)).await.map(|notice| Ok(done(notice))),
    };
    match outcome {
        Ok(response) => response,
        Err(error) => show(who, page.again(error)?).await,
    }
}

/// The changes that are one transaction and a notice.
fn apply(services: &Services, tx: &mut Tx, who: &SignedIn, form: &Params) -> Result<&'static str, Error> {
    let accounts = &services.accounts;
    match form.text("action") {
        "profile" => {
            users::set_profile(tx, &who.actor, &who.user, form.get("name"), form.get("picture")).map(|()| "saved")
        }
        "add-passkey" => accounts
            .add_passkey(
                tx,
                who,
                &form.secret("ticket").unwrap_or_default(),
                form.text("answer"),
                form.get("passkey_name"),
            )
            .map(|()| "secured"),
        "remove-passkey" => accounts.remove_passkey(tx, who, form.text("id")).map(|()| "secured"),
        "remove-authenticator" => accounts.disable_totp(tx, who).map(|()| "secured"),
        "sign-out" => {
            accounts.sign_out(tx, who, &form.parsed("id")?.ok_or(Error::NotFound("login"))?).map(|()| "signed-out")
        }
        _ => Err(Error::NotFound("action")),
    }
}

pub async fn challenge(who: SignedIn, page: Page) -> Result<HttpResponse> {
    Ok(HttpResponse::Ok().json(page.services.write(move |s, tx| s.accounts.challenge_new_passkey(tx, &who)).await?))
}

pub async fn authenticator(who: SignedIn, mut page: Page) -> Result<HttpResponse> {
    who.actor.require_presence()?;
    if page.is_post {
        let (user, answer) = (who.clone(), enrolment(&page));
        match page.services.write(move |s, tx| s.accounts.enable_totp(tx, &user, &answer)).await {
            Ok(codes) => return page.render(&RecoveryCodes { page: &page, codes, then: "/account?notice=secured" }),
            Err(error) => page = page.again(error)?,
        }
    }
    Authenticator::show(&page, who.user, "/account/authenticator").await
}

pub fn enrolment(page: &Page) -> Enrolment {
    Enrolment {
        draft: page.form.secret("draft").unwrap_or_default(),
        code: page.form.secret("code").unwrap_or_default(),
    }
}

impl Authenticator<'_> {
    pub async fn show(page: &Page, user: User, action: &'static str) -> Result<HttpResponse> {
        let draft = page.form.secret("draft");
        let offer = page.services.write(move |s, tx| s.accounts.offer_totp(tx, &user, draft)).await?;
        let code = QrCode::new(offer.uri.expose_secret()).map_err(Fault::internal)?;
        let (size, colours) = (code.width(), code.to_colors());
        let dark = colours.iter().enumerate().filter(|(_, colour)| **colour == qrcode::Color::Dark);
        let squares = dark.map(|(at, _)| format!("M{} {}h1v1h-1z", at % size, at / size)).collect::<Vec<_>>().concat();
        page.render(&Authenticator { page, offer, action, squares, size })
    }
}

/// As "Firefox on Linux". The order matters: most browsers also claim to be the ones after them.
fn device(user_agent: &str) -> String {
    let first = |known: &[(&str, &'static str)]| {
        known.iter().find(|(mark, _)| user_agent.contains(mark)).map(|(_, name)| *name)
    };
    let browser = first(&[
        ("Edg/", "Edge"),
        ("OPR/", "Opera"),
        ("Firefox/", "Firefox"),
        ("Chrome/", "Chrome"),
        ("Safari/", "Safari"),
    ]);
    let system = first(&[
        ("Android", "Android"),
        ("iPhone", "iPhone"),
        ("iPad", "iPad"),
        ("Windows", "Windows"),
        ("Mac OS", "macOS"),
        ("Linux", "Linux"),
    ]);
    [Some(browser.unwrap_or("Unknown browser")), system].into_iter().flatten().collect::<Vec<_>>().join(" on ")
}

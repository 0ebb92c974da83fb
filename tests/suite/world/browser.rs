//! A user's browser: it keeps cookies, follows redirects on Procura and the provider, and posts forms.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use super::{Call, PASSWORD, Reply, World, unique};

#[derive(Clone)]
pub struct Browser {
    pub email: String,
    pub user_id: String,
    world: World,
    cookies: Rc<RefCell<BTreeMap<String, String>>>,
}

impl Browser {
    pub async fn of_new_user(world: &World, flags: &str) -> Self {
        let email = unique("user-") + "@example.com";
        let user_id =
            world.cli(&format!("user add {email} --password-stdin {flags}")).await["id"].as_str().unwrap().to_owned();
        let browser = Self { email, user_id, world: world.clone(), cookies: Rc::default() };
        assert_eq!(browser.signs_in(PASSWORD).await.status, 303);
        browser
    }

    /// The same person at a browser that has no cookies.
    pub fn elsewhere(&self) -> Self {
        Self { cookies: Rc::default(), ..self.clone() }
    }

    pub async fn signs_in(&self, password: &str) -> Reply {
        self.posts("/sign-in", &[("email", &self.email), ("password", password)]).await
    }

    /// A call with the cookies, as a script on one of Procura's pages would make it.
    pub fn call(&self, method: &str, path: &str) -> Call {
        self.with_cookies(method, path).header("sec-fetch-site", "same-origin")
    }

    /// As a page on a sibling domain could make it, with the cookies.
    pub fn call_from_another_site(&self, method: &str, path: &str) -> Call {
        self.with_cookies(method, path).header("sec-fetch-site", "same-site")
    }

    /// As when a link is opened from a mail program.
    pub fn follows_a_mailed_link(&self, path: &str) -> Call {
        self.with_cookies("GET", path).header("sec-fetch-site", "none")
    }

    fn with_cookies(&self, method: &str, path: &str) -> Call {
        let cookies: Vec<_> = self.cookies.borrow().iter().map(|(name, value)| format!("{name}={value}")).collect();
        self.world.call(method, path).header("cookie", &cookies.join("; "))
    }

    /// Opens a path or a URL of Procura's. It stops at a page, or at a redirect to an app.
    pub async fn opens(&self, target: &str) -> Reply {
        let reply = self.keep_cookies(self.call("GET", target.trim_start_matches(&self.world.url)).await);
        self.follows(reply).await
    }

    pub async fn follows(&self, reply: Reply) -> Reply {
        match reply.header("location") {
            url if url.starts_with(&self.world.url) => Box::pin(self.opens(url)).await,
            url if url.starts_with(&self.world.provider.url) => {
                Box::pin(self.follows(Call::new("GET", url).await)).await
            }
            _ => reply,
        }
    }

    /// Posts a form with the form token, and follows nothing.
    pub async fn posts(&self, path: &str, fields: &[(&str, &str)]) -> Reply {
        let token = self.form_token().await;
        self.keep_cookies(self.call("POST", path).form(&[fields, &[("csrf_token", &token)]].concat()).await)
    }

    pub async fn form_token(&self) -> String {
        let page = self.keep_cookies(self.call("GET", "/sign-in").await).text();
        page.split(r#"name="csrf_token" value=""#).nth(1).unwrap().split('"').next().unwrap().to_owned()
    }

    /// Presses Allow on a consent page, with every scope left ticked, and follows what comes of it.
    pub async fn allows(&self, page: &Reply, more: &[(&str, &str)]) -> Reply {
        let text = page.text();
        let ticked =
            text.split(r#"name="scope" value=""#).skip(1).map(|rest| ("scope", rest.split('"').next().unwrap()));
        let warned =
            text.split(r#"name="warned" value=""#).skip(1).map(|rest| ("warned", rest.split('"').next().unwrap()));
        let fields: Vec<_> = ticked.chain(warned).chain([("decision", "allow")]).chain(more.iter().copied()).collect();
        let before_button = text.split(r#"name="decision""#).next().unwrap();
        let action = before_button.rsplit(r#" action=""#).next().unwrap().split('"').next().unwrap();
        self.follows(self.posts(action, &fields).await).await
    }

    fn keep_cookies(&self, reply: Reply) -> Reply {
        for cookie in reply.headers.get_all("set-cookie") {
            let (name, value) = cookie.to_str().unwrap().split(';').next().unwrap().split_once('=').unwrap();
            self.cookies.borrow_mut().insert(name.to_owned(), value.to_owned());
        }
        reply
    }
}

// Where Procura is, and this app's client id. The demo serves its own values in place of this file.

export const issuer = "http://localhost:8080";
export const clientId = "YOUR_CLIENT_ID";

// A real SMTP server on loopback that wants a password, and keeps what it is sent.
//
//   const mailbox = await startMailbox();
//   const procura = await startProcura({ settings: mailbox.settings });
//   const { subject, link } = await mailbox.take(user.email);       // waits for the next one

import { once } from 'node:events';
import { simpleParser } from 'mailparser';
import { SMTPServer } from 'smtp-server';
import { until } from '../harness/until.mjs';

export async function startMailbox() {
  const unread = [];
  const bouncing = new Set();
  const server = new SMTPServer({
    disabledCommands: ['STARTTLS'],
    disableReverseLookup: true,
    closeTimeout: 1,
    onAuth: ({ username, password }, _, done) => done(null, { user: password === 'postage' && username }),
    onRcptTo: ({ address }, _, done) => done(bouncing.has(address) ? new Error('No such mailbox') : null),
    async onData(stream, { envelope }, done) {
      const { subject, text, from } = await simpleParser(stream);
      const [link] = text.match(/^http\S+$/m);
      unread.push({ to: envelope.rcptTo[0].address, from: from.value[0].address, subject, link });
      done();
    },
  });
  // A Procura that is killed drops its connections.
  server.on('error', () => {});
  await once(server.listen(0, '127.0.0.1'), 'listening');

  return {
    settings: {
      'smtp.url': `smtp://procura:postage@127.0.0.1:${server.server.address().port}`,
      'smtp.from': 'Procura <accounts@procura.example>',
    },
    unread: (address) => unread.filter(({ to }) => to === address),
    bounce: (address) => bouncing.add(address),
    async take(address) {
      const mail = await until(`mail for ${address} arrives`, () => unread.find(({ to }) => to === address));
      return unread.splice(unread.indexOf(mail), 1)[0];
    },
    close: () => new Promise((resolve) => server.close(resolve)),
  };
}

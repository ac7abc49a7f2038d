#!/usr/bin/env node
/**
 * The `lanyard` command. `mock.ts` runs the mock issuer, and `env-file.ts` saves its settings. `doctor.ts` runs the
 * checks in `check-*.ts`, and with `--sign-in` a real sign-in (`sign-in/`). Each check gives findings, which
 * `findings.ts` collects and prints.
 */

import { LanyardError, systemCode } from '../errors.js';
import { doctor } from './doctor.js';
import { mock } from './mock.js';

const HELP = `Usage: lanyard <command> [options]

lanyard mock
  Runs a mock OpenID provider on 127.0.0.1 and prints its settings. It signs anyone in.
  --env <file>                    Add the settings and a new SESSION_SECRET to this file. Nothing in it is changed
  --port <number>                 Default 4444; 0 takes a free one
  --profile <name>                standard (default) or eurofurence
  --user <name[:group,...]>       A user in place of alice and bob. Repeat it for more
  --public-client <id>            A further client, with no secret. Repeat it for more
  --access-token-ttl <seconds>    Default 3600
  --backchannel-logout-uri <url>  Where logouts at the provider are reported

lanyard doctor <issuer>
  Checks a provider and says how to fix what is wrong. With OIDC_CLIENT_ID, and any of
  OIDC_CLIENT_SECRET, OIDC_CLIENT_AUTH and OIDC_PRIVATE_KEY in the environment, it tries them too.
  --discovery-url <url>           Where the metadata is, if not under the issuer
  --profile <name>                The vendor's profile, if it is not recognised
  --tenants <ids>                 The allowed tenants of a multi-tenant issuer
  --allow-insecure-http           Accept http beyond loopback
  --introspection-endpoint <url>  Where it is, if the metadata does not say
  --json                          The report as JSON, for a bug report

lanyard doctor <issuer> --sign-in
  Also signs you in through your own browser, reports what the provider really does, and prints
  the options for it. It shows no token, and ends its session as a logout would.
  --base-url <url>                Default http://localhost:3000. Register <url>/auth/callback
  --scopes <names>                Default "openid profile email"
  --audience <name>               The API to ask a token for
  --param <name=value>            A parameter for the sign-in, such as prompt=consent. Repeat it for more
  --no-refresh-tokens             For a client that may not ask for offline_access
  --values                        Show the values of claims, and not only their names

Exit codes: 0 all is well, 1 a problem was found, 2 wrong usage, 130 stopped.`;

const COMMANDS = new Map([
  ['mock', mock],
  ['doctor', doctor],
]);

async function main(args: string[]): Promise<number> {
  const [name = '', ...rest] = args;
  if (name === 'help' || args.includes('--help') || args.includes('-h')) {
    console.log(HELP);
    return 0;
  }
  const command = COMMANDS.get(name);
  if (!command) {
    console.error(`${name ? 'The command must be "mock" or "doctor".\n\n' : ''}${HELP}`);
    return 2;
  }
  try {
    return await command(rest);
  } catch (error) {
    if (!(error instanceof LanyardError) && !systemCode(error)?.startsWith('ERR_PARSE_ARGS')) throw error;
    console.error(`${(error as Error).message}\nSee "lanyard --help".`);
    return 2;
  }
}

void main(process.argv.slice(2)).then((code) => {
  process.exitCode = code;
});

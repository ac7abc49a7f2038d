import { createAuth } from 'lanyard-oidc';
import { lanyard } from 'lanyard-oidc/next';

export const { GET, POST, requireUser, withUser, protect } = lanyard(() =>
  createAuth(JSON.parse(process.env.OPTIONS)),
);

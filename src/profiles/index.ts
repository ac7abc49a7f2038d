/**
 * A profile says what one vendor does differently. The rest of the library asks the provider's profile, and names no
 * vendor. `profile.ts` defines the fields, `standard.ts` has a value for each, and a file in `vendors/` has only those
 * that differ. This file lists the vendors, and chooses one by name, by issuer or by metadata.
 */

import { withoutLastSlash } from '../transport/urls.js';
import type { Fields, Profile, Vendor } from './profile.js';
import { standard } from './standard.js';
import { adfs } from './vendors/adfs.js';
import { apple } from './vendors/apple.js';
import { auth0 } from './vendors/auth0.js';
import { authentik } from './vendors/authentik.js';
import { b2c } from './vendors/b2c.js';
import { cognito } from './vendors/cognito.js';
import { dex } from './vendors/dex.js';
import { entra } from './vendors/entra.js';
import { gitea } from './vendors/gitea.js';
import { google } from './vendors/google.js';
import { hydra } from './vendors/hydra.js';
import { keycloak } from './vendors/keycloak.js';
import { okta } from './vendors/okta.js';
import { zitadel } from './vendors/zitadel.js';

const VENDORS = {
  adfs,
  apple,
  auth0,
  authentik,
  b2c,
  cognito,
  dex,
  entra,
  gitea,
  google,
  hydra,
  keycloak,
  okta,
  zitadel,
};

/** The values of the option `profile`. */
export const PROFILE_NAMES = ['standard' as const, ...(Object.keys(VENDORS) as (keyof typeof VENDORS)[])];
export type ProfileName = (typeof PROFILE_NAMES)[number];

export const complete = (vendor: Vendor): Profile => ({ ...standard, ...vendor });

const PROFILES = [standard, ...Object.values(VENDORS).map(complete)];

export const profileNamed = (name: string | undefined) => PROFILES.find((profile) => profile.name === name);

export function profileOfIssuer(issuer: string): Profile | undefined {
  return PROFILES.find((profile) => profile.issuer?.test(withoutLastSlash(issuer)));
}

/** Gives `standard` unless exactly one vendor fits. */
export function profileOfMetadata(metadata: Fields): Profile {
  const [fitting = standard, ...others] = PROFILES.filter((profile) => profile.isMetadata?.(metadata));
  return others.length === 0 ? fitting : standard;
}

const ALIASES = new Map(PROFILES.flatMap(({ issuerAliases = {} }) => Object.entries(issuerAliases)));

/**
 * Another `iss` that is accepted for this exact issuer. It does not depend on the chosen profile, so that no profile
 * can relax the issuer check.
 */
export const aliasOf = (issuer: string) => ALIASES.get(issuer);

export const MAX_ROLE_AGE = 150;

/** What is true of one user, and what the apps must know by now. Its rules are the three promises. */
export class Model {
  isBanned = false;
  isLoggedOut = false;
  /** A group that comes and goes, and that no rule is about. */
  isInSales = true;
  address = { email: 'first@example.com', email_verified: false };
  everVerified = new Set();
  /** A check has seen the demotion, the ban, or a refusal of the refresh token. */
  knows = { demotion: false, ban: false, refusal: false };
  /** The last check that was confirmed found an admin, and no other answer can have come since. */
  wasCheckedAsAdmin = false;
  /** Userinfo has refused this user by a fault. If it keeps doing so, that may cost 25 sessions. */
  mayBeWithheld = false;
  mayBeEnded = false;
  demotedAt = Number.POSITIVE_INFINITY;
  updates = 0;

  constructor(isAdmin) {
    this.isAdmin = isAdmin;
    this.wasAlwaysAdmin = isAdmin;
    this.knows.demotion = !isAdmin;
  }

  groups() {
    return [this.isAdmin && 'admin', this.isInSales && 'sales'].filter(Boolean);
  }

  demote() {
    if (this.isAdmin) Object.assign(this, { isAdmin: false, wasAlwaysAdmin: false, demotedAt: Date.now() });
  }

  promote() {
    Object.assign(this, { isAdmin: true, demotedAt: Number.POSITIVE_INFINITY });
    this.knows.demotion = false;
  }

  /** Verifies the address, or changes a verified one for one that is not. */
  changeAddress() {
    const { email, email_verified } = this.address;
    if (!email_verified) this.everVerified.add(email);
    this.address = email_verified
      ? { email: `next.${email}`, email_verified: false }
      : { email, email_verified: true };
  }

  /** Gives the rule that is broken if a request sees this session. With `mayLackRoles`, a fault may have hidden them. */
  brokenBy(session, { mayLackRoles, roleLimit }) {
    if (!session)
      return this.isLoggedOut || this.isBanned || this.mayBeWithheld ? undefined : 'signed out by accident';
    if (this.isLoggedOut) return 'served after logout';
    if (this.knows.ban) return 'served after a check of the ban';
    const { roles, user, data } = session;
    const isAdmin = roles.includes('admin');
    if (user.email_verified && !this.everVerified.has(user.email))
      return 'an address that was never verified is';
    if (roles.includes('auditor')) return 'has a role that only userinfo lists';
    if (roles.length > 0 && this.knows.refusal) return 'has roles after the refresh token was refused';
    if (isAdmin && this.knows.demotion) return 'admin after a check of the demotion';
    if (isAdmin && Date.now() - this.demotedAt > roleLimit * 1000) return 'admin for longer than maxRoleAge';
    if (!isAdmin && this.wasAlwaysAdmin && !mayLackRoles) return 'lost a role that was never taken';
    return data.count === this.updates ? undefined : 'lost an update';
  }
}

export const SCOPES = [
  'openid',
  'profile',
  'email',
  'offline_access',
  'groups',
  'groups.read',
  'groups.write',
  'groups.delete',
  'staff',
  'staff.my.read',
  'staff.all.read',
  'metadata.read',
  'metadata.write',
  'appdata.read',
  'appdata.write',
  'notifications.send',
  'registration.my.read',
  'registration.my.read.basic',
  'registration.my.write',
  'registration.my.write.packages',
  'registration.my.write.flags',
  'registration.my.write.options',
  'registration.all.read',
  'registration.all.write',
] as const;

/** The known names complete in an editor. The list changes, so any other is accepted too. */
export type EurofurenceScope = (typeof SCOPES)[number] | (string & {});

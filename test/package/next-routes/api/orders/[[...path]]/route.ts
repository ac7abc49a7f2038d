import { lanyard } from 'lanyard-oidc/next';
import { auth } from '@/lib/auth';

export const { GET, POST, PUT, PATCH, DELETE, HEAD, OPTIONS } = lanyard(auth);

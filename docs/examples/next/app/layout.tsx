import type { ReactNode } from 'react';

export const metadata = { title: 'Lanyard on Next.js' };

export default function Layout({ children }: { children: ReactNode }) {
  return (
    <html lang="en">
      <body style={{ font: '1rem/1.5 system-ui', maxWidth: '32rem', margin: '4rem auto' }}>{children}</body>
    </html>
  );
}

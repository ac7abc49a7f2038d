// The three functions that we use of Next.js, which is too heavy to install for a type check.
// The example app builds against the real ones.

declare module 'next/headers.js' {
  export function headers(): Promise<Headers>;
}

declare module 'next/navigation.js' {
  export function redirect(url: string): never;
}

declare module 'next/server.js' {
  export function after(task: () => unknown): void;
}

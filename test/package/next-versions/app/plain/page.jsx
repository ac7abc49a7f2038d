async function save() {
  'use server';
}

/** Only `protect` guards this page and its action. */
export default function Plain() {
  return (
    <form action={save}>
      <button type="submit">Save</button>
    </form>
  );
}

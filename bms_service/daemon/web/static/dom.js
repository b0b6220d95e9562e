// Text goes in as text, never as markup.

// Left alone when unchanged, so that a selection survives and an alert is read out once.
export function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function mark(element, text, tone) {
  write(element, text);
  element.dataset.tone = tone;
  element.hidden = !text;
}

// A copy of a template, with its named parts.
export function instance(id) {
  const root = document.getElementById(id).content.firstElementChild.cloneNode(true);
  const parts = { root };
  for (const element of root.querySelectorAll("[data-part]")) parts[element.dataset.part] = element;
  return parts;
}

export const chosen = (group) => group.querySelector("[aria-pressed=true]").value;

export function onChoice(group, callback) {
  group.addEventListener("click", ({ target }) => {
    if (!target.value) return;
    for (const button of group.children) button.setAttribute("aria-pressed", button === target);
    callback();
  });
}

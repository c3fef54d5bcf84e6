// The one dialog, and forms in it that give an order.

import { order } from "./api.js";
import { expire } from "./live.js";
import { banner, button, iconButton, sentence, toast } from "./parts.js";
import { h, patch, redraw } from "./view.js";

const dialog = document.getElementById("dialog");
let content = null;

// A code that was typed does not stay in the document.
dialog.addEventListener("close", () => {
  if (dialog.open) return;
  content = null;
  patch(dialog, []);
});

export const closeDialog = () => dialog.close();

export function drawDialog() {
  if (dialog.open) patch(dialog, content());
}

export function openDialog(title, draw) {
  const heading = h("h2", { id: "dialog-title" }, title);
  content = () => [h("header", heading, iconButton("Close", "close", closeDialog)), draw()];
  patch(dialog, []);
  patch(dialog, content());
  if (!dialog.open) dialog.showModal();
  dialog.querySelector("input, textarea, select, footer button")?.focus();
}

/**
 * A field is {name, label, hint, options, type, required, value, half}, and is sent under its name
 * unless it is empty. `done` gets the result; text that it returns is shown as the dialog closes.
 * With `asksFirst`, the daemon's doubts are shown, and sending the same values again confirms them.
 */
export function openForm(form) {
  const { title, text, fields = [], fixed, operation, verb, isGrave, asksFirst, done } = form;
  let [problem, isBusy] = [null, false];
  // The values that the daemon has doubted, as JSON, and its reasons.
  let doubted = null;

  function forgetDoubts() {
    if (!doubted) return;
    doubted = null;
    redraw();
  }

  async function send(args) {
    if (!asksFirst) return order(operation, args);
    const values = JSON.stringify(args);
    const answer = doubted?.values === values ? { confirm: true } : { ask_first: true };
    const result = await order(operation, { ...args, ...answer });
    doubted = result.doubts.length ? { values, reasons: result.doubts } : null;
    return result;
  }

  async function submit(event) {
    event.preventDefault();
    if (isBusy) return;
    const [args, opened] = [{ ...fixed, ...valuesOf(event.target, fields) }, content];
    [problem, isBusy] = [null, true];
    redraw();
    try {
      const result = await send(args);
      const outcome = doubted ? content !== opened && "Nothing was published." : done(result);
      if (content === opened && !doubted) closeDialog();
      if (outcome) toast(outcome);
    } catch (error) {
      problem = withLabels(error.message, fields);
      if (content !== opened) toast(problem);
    }
    isBusy = false;
    expire();
  }

  openDialog(title, () =>
    h(
      "form",
      { onsubmit: submit, oninput: forgetDoubts, autocomplete: "off" },
      text && h("p.muted", text),
      h("div.fields", fields.map(field)),
      problem && banner("bad", sentence(problem)),
      doubted && banner("warn", sentence(`${doubted.reasons.join(" ")} Nothing is published yet.`)),
      h(
        "footer",
        button("Close", closeDialog),
        h(
          "button",
          { class: isGrave || doubted ? "danger" : "primary", "aria-disabled": isBusy },
          doubted ? `${verb} all the same` : verb,
        ),
      ),
    ),
  );
}

/** An order that needs no form. */
export async function act(operation, args, outcome) {
  await order(operation, args).then(
    () => toast(outcome),
    (error) => toast(error.message),
  );
  expire();
}

export function field({ name, label, hint, options, type = "text", half, ...props }) {
  const hintId = hint && `hint-${name}`;
  const common = { name, id: `field-${name}`, "aria-describedby": hintId, ...props };
  const caption = h("label", { for: common.id }, label);
  if (type === "checkbox") return h("div.field.tick", h("input", { ...common, type }), caption);
  let control = h("input", { ...common, type, spellcheck: "false", autocapitalize: "off" });
  if (type === "lines") control = h("textarea", { ...common, rows: 3 });
  if (options) {
    const option = ([value, text]) => h("option", { value, selected: value === props.value }, text);
    control = h("select", common, options.map(option));
  }
  const help = hint && h("small.muted", { id: hintId }, hint);
  return h("div.field", { class: half && "half" }, caption, control, help);
}

function valuesOf(form, fields) {
  const values = fields.map(({ name, type }) => {
    const control = form.elements.namedItem(name);
    return [name, type === "checkbox" ? control.checked : control.value.trim()];
  });
  return Object.fromEntries(values.filter(([, value]) => value !== ""));
}

/** The daemon names a field as the API does. */
function withLabels(message, fields) {
  const labelOf = (name) => fields.find((each) => each.name === name)?.label ?? name;
  return message.replace(/^(\w+):/gm, (_, name) => `${labelOf(name)}:`);
}

export const START_FIELD = {
  name: "start",
  label: "Start",
  placeholder: "now",
  hint: "Such as 17:00 or +30m",
  half: true,
};

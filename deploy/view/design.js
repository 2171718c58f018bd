// The designs side by side, with the one that runs marked, and its chains if it has any.

import { element, fill } from "./panels.js";

const TITLES = { rounds: "Chains and rounds", poisson: "Poisson, strict", paper: "The paper's" };
const ROWS = [
  ["Path", "One of a few fixed chains of mixes", "Drawn for each packet", "Drawn for each packet"],
  ["A mix lets go", "A round at a time, one packet from every sender", "Each packet after its own delay", "Each packet after its own delay"],
  ["Links show", "Nothing of messages", "Nothing of messages", "Who talks to whom, by counting"],
  ["A provider and the observer", "Cannot tell senders apart, but by lost packets", "Soon link a pair", "Soon link a pair"],
];

export function showDesign({ design }) {
  const designs = Object.keys(TITLES);
  const cell = (tag, text, at) => element(tag, designs[at] === design ? "running" : "quiet", text);
  const titles = designs.map((name, at) => cell("th", TITLES[name] + (name === design ? " (running)" : ""), at));
  fill("designs", element("tr", "", element("td", ""), ...titles), ...ROWS.map(([title, ...texts]) => (
    element("tr", "", element("th", "", title), ...texts.map((text, at) => cell("td", text, at)))
  )));
}

export function showChains({ names }, { chains }) {
  fill("chains", ...chains.map((mixes, at) => (
    element("li", "", element("span", "quiet", `Chain ${at + 1}: `), mixes.map((mix) => names[mix]).join(" → ") || "too few mixes left")
  )));
}

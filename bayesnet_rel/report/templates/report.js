// Every view is already in the page: choosing a bus only changes which one is hidden.
const choice = document.getElementById("choice");
const buses = document.querySelectorAll("[data-choose]");

function show(view) {
  choice.value = view;
  for (const part of document.querySelectorAll("[data-view]")) {
    part.toggleAttribute("hidden", part.dataset.view !== view);
  }
  for (const bus of buses) bus.setAttribute("aria-pressed", bus.dataset.choose === view);
}

for (const bus of buses) {
  const toggle = () => show(choice.value === bus.dataset.choose ? "0" : bus.dataset.choose);
  bus.addEventListener("click", toggle);
  bus.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    event.preventDefault();
    toggle();
  });
}

if (choice) {
  choice.addEventListener("change", () => show(choice.value));
  document.addEventListener("keydown", (event) => event.key === "Escape" && show("0"));
}

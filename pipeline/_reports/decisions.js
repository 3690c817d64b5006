// What has been accepted and rejected, and the gap list and the command that follow from it.

class Decisions {
  #review;
  #unlisted;
  #history = []; // [item number, is accepted], oldest first

  constructor(review, unlisted) {
    this.#review = review;
    this.#unlisted = unlisted;
    try {
      this.#history = JSON.parse(localStorage.getItem(`burstmend-${review.id}`)) ?? [];
    } catch {
      // A browser may refuse storage. The decisions then last until the page is closed.
    }
  }

  #store() {
    try {
      localStorage.setItem(`burstmend-${this.#review.id}`, JSON.stringify(this.#history));
    } catch {
      // As in the constructor.
    }
  }

  // Item number → is accepted, for those that have been decided.
  get made() {
    return new Map(this.#history);
  }

  decide(number, isAccepted) {
    this.#history.push([number, isAccepted]);
    this.#store();
  }

  // Returns the number of the item concerned, if there was a decision to take back.
  undo() {
    const [number] = this.#history.pop() ?? [];
    this.#store();
    return number;
  }

  // An undecided item stays as it is: a repair is kept, and a suspect is left alone.
  #chosen() {
    const made = this.made;
    return this.#review.items.map((item, number) => made.get(number) ?? item.isMended);
  }

  #chosenGaps() {
    const chosen = this.#chosen();
    return this.#review.items.filter((_, number) => chosen[number]).map((item) => item.gap);
  }

  get gapCount() {
    return this.#chosenGaps().length + this.#unlisted.length;
  }

  // The name differs with the content. A browser renames a second download of the same name,
  // and the command would then apply the first.
  get listName() {
    let hash = parseInt(this.#review.id.slice(0, 8), 16);
    for (const isChosen of this.#chosen()) hash = Math.imul(hash ^ (isChosen ? 1 : 2), 16777619) >>> 0;
    return `${this.#review.listStem}.gaps-${hash.toString(36)}.json`;
  }

  get listText() {
    const others = this.#unlisted.map(([start_frame, stop_frame, channels, cause]) => ({ start_frame, stop_frame, channels, cause }));
    const gaps = this.#chosenGaps().concat(others).sort((a, b) => a.start_frame - b.start_frame);
    const lines = gaps.map((gap) => JSON.stringify(gap)).join(",\n");
    return `${JSON.stringify(this.#review.head).slice(0, -1)},"gaps":[\n${lines}\n]}\n`;
  }

  get command() {
    const hasCuts = this.#chosenGaps().some((gap) => gap.start_frame === gap.stop_frame);
    const needsFlag = hasCuts && !this.#review.command.includes(" --smooth-splices");
    return `${this.#review.command}${needsFlag ? " --smooth-splices" : ""} --gaps ${this.listName}`;
  }
}

<?xml version="1.0" encoding="UTF-8"?>
<!-- The paper's benchmark: one coil, a real image and exact data. -->
<configuration>
  <version>2</version>
  <stream>
    <gadget><classname>NoiseWhiteningGadget</classname></gadget>
    <gadget><classname>AcquisitionBufferGadget</classname></gadget>
    <gadget><classname>CoilCompressionGadget</classname></gadget>
    <gadget><classname>EspiritGadget</classname></gadget>
    <gadget>
      <classname>IterativeReconGadget</classname>
      <property name="weights" value="real_valued"/>
      <property name="real_valued" value="true"/>
      <property name="noise_factor" value="0"/>
      <property name="iterations" value="24"/>
      <property name="views" value="4"/>
      <property name="fidelity_steps" value="2"/>
    </gadget>
    <gadget><classname>ImageOutputGadget</classname></gadget>
  </stream>
</configuration>
